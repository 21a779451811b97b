// Deals an experiment's runs to threads. Each outcome is kept at its run's place, so the order of finishing changes nothing.
import { availableParallelism } from "node:os";
import { inspect } from "node:util";
import { describeFailure, errorOf, type Failure } from "../report/index.js";
import { abortable, checkInteger, checkOptions, invalidArgument, RingwayError } from "../shm/index.js";
import { importDefaultFunction } from "../stage/index.js";
import { findThreadEntry, MAX_THREADS, postOutcome, type Replying, Threads } from "../threads/index.js";
import { estimate, reachOf } from "./estimate.js";
import type { ExperimentOptions, ExperimentReport, Trial } from "./trial.js";

type Run = { seed: number };
type Outcome = { result: unknown; failure: Failure | undefined };
type Measured = Record<string, number>;

export interface TrialTask {
  /** The URL of its module. */
  trial: string;
  run: Run;
}

const NAME = "experiment";
const STEP = { name: NAME, kind: "stage" } as const;
const MOST_RUNS = 1_000_000;

async function attempt(trial: string | Trial, run: Run): Promise<Outcome> {
  try {
    const call = typeof trial === "string" ? ((await importDefaultFunction(NAME, trial)) as Trial) : trial;
    return { result: await call({ ...run }), failure: undefined };
  } catch (error) {
    return { result: undefined, failure: describeFailure(STEP, error) };
  }
}

export async function runTrial({ trial, run, reply }: TrialTask & Replying): Promise<void> {
  const outcome = await attempt(trial, run);
  postOutcome(reply, outcome, [outcome], () => STEP);
}

function measuredIn({ result, failure }: Outcome, run: Run): Measured {
  const subject = (): string => `the run with ${inspect(run, { breakLength: Infinity })}`;
  if (failure)
    throw new RingwayError(failure.code, subject(), failure.reason, {
      cause: failure.thrown ?? errorOf(failure),
    });
  if (typeof result !== "object" || result === null)
    throw invalidArgument(subject(), "its result", "an object of numbers", result);
  for (const [name, value] of Object.entries(result))
    if (!Number.isFinite(value)) throw invalidArgument(subject(), name, "a finite number", value);
  return { ...result } as Measured;
}

function seedsOf(seeds: number | readonly number[]): number[] {
  if (!Array.isArray(seeds))
    return Array.from(
      { length: checkInteger(NAME, "seeds", seeds as number, 1, MOST_RUNS) },
      (_, i) => i + 1,
    );
  if (seeds.length === 0 || new Set(seeds).size < seeds.length)
    throw invalidArgument(NAME, "seeds", "one or more, all different", seeds);
  return seeds.map((seed) => checkInteger(NAME, "a seed", seed, 0, 2 ** 32 - 1));
}

function combine(parameters: object, seeds: number): object[] {
  let points: object[] = [{}];
  for (const [name, values] of Object.entries(parameters)) {
    if (name === "seed")
      throw invalidArgument(NAME, "a parameter's name", "other than seed; use seeds", name);
    if (!Array.isArray(values) || values.length === 0)
      throw invalidArgument(NAME, `the parameter ${name}`, "an array of one or more values", values);
    checkInteger(NAME, "the number of runs", points.length * values.length * seeds, 1, MOST_RUNS);
    points = points.flatMap((point) => values.map((value) => ({ ...point, [name]: value })));
  }
  return points;
}

async function runAll(
  trial: string | Trial,
  runs: Run[],
  threads: number,
  { signal, onProgress }: ExperimentOptions,
): Promise<Measured[]> {
  const measured: Measured[] = [];
  let [next, done] = [0, 0];
  const work = async (runOne: (run: Run) => Promise<Outcome>): Promise<void> => {
    while (next < runs.length) {
      signal?.throwIfAborted();
      const at = next++;
      measured[at] = measuredIn(await abortable(runOne(runs[at]), signal), runs[at]);
      onProgress?.(++done, runs.length);
    }
  };
  if (typeof trial !== "string" || threads === 0) {
    await work((run) => attempt(trial, run));
    return measured;
  }
  let fail: (error: unknown) => void = () => {};
  const workers = await Threads.load(await findThreadEntry(), undefined, (error) => fail(error));
  const failed = (failure: Failure): Outcome => ({ result: undefined, failure });
  const employ = (): Promise<void> => {
    const thread = workers.start();
    return work((run) => thread.run({ trial, run } satisfies TrialTask, [STEP], failed));
  };
  try {
    await new Promise((resolve, reject) => {
      fail = reject;
      Promise.all(Array.from({ length: Math.min(threads, runs.length) }, employ)).then(resolve, reject);
    });
    return measured;
  } finally {
    next = runs.length;
    await workers.endAll();
  }
}

export async function runExperiment(
  trial: URL | Trial,
  options: ExperimentOptions,
): Promise<ExperimentReport> {
  checkOptions(NAME, options, ["seeds", "parameters", "confidence", "threads", "onProgress", "signal"]);
  const { confidence = 0.95, threads = Math.min(availableParallelism(), MAX_THREADS) } = options;
  if (!(trial instanceof URL) && typeof trial !== "function")
    throw invalidArgument(NAME, "a trial", "a function, or the URL of a module that exports one", trial);
  if (!(confidence > 0 && confidence < 1))
    throw invalidArgument(NAME, "confidence", "between 0 and 1", confidence);
  checkInteger(NAME, "threads", threads, 0, MAX_THREADS);
  const seeds = seedsOf(options.seeds ?? 10);
  const combinations = combine(options.parameters ?? {}, seeds.length);
  const runs = combinations.flatMap((parameters) => seeds.map((seed) => ({ ...parameters, seed })));
  const measured = await runAll(trial instanceof URL ? trial.href : trial, runs, threads, options);
  const reach = reachOf(confidence, seeds.length);
  const points = combinations.map((parameters, i) => {
    const own = measured.slice(i * seeds.length, (i + 1) * seeds.length);
    const measures = [...new Set(own.flatMap(Object.keys))].map((name) => {
      if (!own.every((each) => Object.hasOwn(each, name)))
        throw new RingwayError("ERR_INVALID_ARGUMENT", NAME, `only some of the seeds have measured ${name}`);
      return [
        name,
        estimate(
          own.map((each) => each[name]),
          reach,
        ),
      ];
    });
    return { parameters, measures: Object.fromEntries(measures) };
  });
  return { seeds, confidence, points };
}

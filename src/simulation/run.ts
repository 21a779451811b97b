// Runs a model on the calling thread or on workers, and puts the report together.
import {
  describeFailure,
  type Failure,
  PipelineError,
  type SimulatedLink,
  type SimulationReport,
} from "../report/index.js";
import { abortable, nextTurn, realTime, RingwayError, WORKERS_LINGER } from "../shm/index.js";
import { type LogLine, totalDrops } from "../stage/index.js";
import { findThreadEntry, Threads } from "../threads/index.js";
import { Engine } from "./engine.js";
import { timeReached, prepareMeeting } from "./exchange.js";
import { leastDelayOf } from "./link-options.js";
import { Memory, type SimulationMemory } from "./memory.js";
import type { EngineOutcome, Model } from "./model.js";
import type { SimulationTask } from "./thread-task.js";

/** How far a simulation has got, as `onProgress` hears it. */
export interface SimulationProgress {
  /** How far the virtual clock has come. */
  timeNs: number;
  /** `Infinity` if the run has no limit. */
  untilNs: number;
  /** Real time since the start. */
  elapsedMs: number;
}

export interface Execution {
  /** 0 for the calling thread. */
  threads: number;
  memory: SimulationMemory;
  onLog: (line: LogLine) => void;
  signal: AbortSignal | undefined;
  onProgress: ((progress: SimulationProgress) => void) | undefined;
  /** Takes the place of `Engine.run` on the calling thread. */
  runEngine?: (engine: Engine) => Promise<EngineOutcome>;
}

const PROGRESS_MS = 500;

/** Tells `onProgress` the clock's time at intervals, until the returned function is called. */
function watchClock({ untilNs }: Model, { onProgress, onLog }: Execution, clock: () => number): () => void {
  if (!onProgress) return () => {};
  const start = realTime.nowMs();
  let timeNs = 0;
  const timer = realTime
    .setInterval(() => {
      const read = clock();
      if (read > timeNs && read < Infinity) timeNs = Math.min(read, untilNs);
      try {
        onProgress({ timeNs, untilNs, elapsedMs: realTime.nowMs() - start });
      } catch (error) {
        // A display that fails is no reason to lose a long run.
        realTime.clearInterval(timer);
        onLog({
          stage: "onProgress",
          worker: 0,
          message: `failed, and is not called again: ${String(error)}`,
        });
      }
    }, PROGRESS_MS)
    .unref();
  return () => realTime.clearInterval(timer);
}

async function runInline(model: Model, memory: Memory, execution: Execution): Promise<EngineOutcome> {
  const { onLog, signal, runEngine } = execution;
  const engine = new Engine(model, memory.pool, memory.plan, 0, undefined, onLog);
  const unwatch = watchClock(model, execution, () => engine.now);
  try {
    return await (runEngine ? runEngine(engine) : engine.run(signal));
  } finally {
    unwatch();
  }
}

function lookAheadOf({ actors, links }: Model): number {
  let lookAheadNs = Infinity;
  for (const { from, to, traits } of links) {
    const { name, thread } = actors[from[0]];
    const apart = from.find((sender) => actors[sender].thread !== thread);
    if (apart !== undefined) {
      const reason = `it shares a link with ${actors[apart].name}, so the two must share a thread`;
      throw new RingwayError("ERR_INVALID_ARGUMENT", name, reason);
    }
    if (actors[to].thread === thread) continue;
    lookAheadNs = Math.min(lookAheadNs, leastDelayOf(traits));
    if (lookAheadNs > 0) continue;
    const reason = `its link to ${actors[to].name} has no delay, so the two must share a thread`;
    throw new RingwayError("ERR_INVALID_ARGUMENT", name, reason);
  }
  return lookAheadNs;
}

/** Joins what the two ends of each link have measured. After a failure, the thread of one may not have told. */
function linksOf({ actors, links }: Model, outcomes: EngineOutcome[]): SimulatedLink[] {
  return links.flatMap(({ name, from, to, output }, index) => {
    const departed = outcomes.find((outcome) => outcome.departed.has(index))?.departed.get(index);
    const end = outcomes.find((outcome) => outcome.arrived.has(index))?.arrived.get(index);
    if (!departed || !end) return [];
    const { stranded, ...arrived } = end;
    return {
      name,
      from: from.map((sender) => actors[sender].name),
      to: actors[to].name,
      output,
      ...departed,
      ...arrived,
      drops: totalDrops([...Object.entries(departed.drops), ["in flight", stranded] as const].sort()),
    };
  });
}

/** Ends at the first failure, since the other threads would wait for that one for ever. */
async function runOnWorkers(
  model: Model,
  memory: Memory,
  lookAheadNs: number,
  execution: Execution,
): Promise<EngineOutcome[]> {
  const { threads, onLog, signal } = execution;
  const { arena } = memory;
  const meeting = prepareMeeting(memory, model, threads, lookAheadNs);
  const failed = (failure: Failure): EngineOutcome => ({
    actors: [],
    departed: new Map(),
    arrived: new Map(),
    timeNs: 0,
    failure,
  });
  const outcomes: EngineOutcome[] = [];
  let finish = (): void => {};
  const finished = new Promise<void>((resolve) => (finish = resolve));
  const collect = (outcome: EngineOutcome): void => {
    if (outcomes.push(outcome) === threads || outcome.failure) finish();
  };
  const onError = (error: unknown): void =>
    collect(failed(describeFailure({ name: "simulation", kind: "stage" }, error)));
  // A user's arena outlives the threads, and so needs back what they held. In Deno, only a supervisor can end one that waits.
  const supervised = memory.isOwn && !WORKERS_LINGER ? undefined : arena;
  const workers = await Threads.load(await findThreadEntry(), supervised, onError);
  const onMessage = (line: unknown): void => {
    try {
      onLog(line as LogLine);
    } catch (error) {
      onError(error);
    }
  };
  const unwatch = watchClock(model, execution, () => timeReached(meeting));
  try {
    for (let thread = 0; thread < threads; thread++) {
      const task: SimulationTask = { arena: arena.shared, memory: memory.plan, model, meeting, thread };
      const worker = workers.start();
      worker.onMessage(onMessage);
      void worker
        .run(
          task,
          model.actors.filter((actor) => actor.thread === thread),
          failed,
        )
        .then(collect);
    }
    await abortable(finished, signal);
    return [...outcomes];
  } finally {
    unwatch();
    await workers.endAll();
  }
}

export async function runModel<Results>(
  model: Model,
  execution: Execution,
): Promise<SimulationReport<Results>> {
  execution.signal?.throwIfAborted();
  const memory = new Memory(execution.memory, model.actors.length);
  try {
    return await runIn<Results>(memory, model, execution);
  } finally {
    memory.release();
    // No arena is collected before the event loop's next turn, which short runs in a row would never give it.
    await nextTurn();
  }
}

async function runIn<Results>(
  memory: Memory,
  model: Model,
  execution: Execution,
): Promise<SimulationReport<Results>> {
  const { threads, signal } = execution;
  const lookAheadNs = lookAheadOf(model);
  const { pool } = memory;
  const outcomes =
    threads > 0
      ? await runOnWorkers(model, memory, lookAheadNs, execution)
      : [await runInline(model, memory, execution)];
  const actors = outcomes.flatMap((outcome) => outcome.actors).sort((a, b) => a.index - b.index);
  const report: SimulationReport<Results> = {
    timeNs: outcomes[0].timeNs,
    lookAheadNs,
    stages: actors.map((actor) => actor.counts),
    links: linksOf(model, outcomes),
    results: Object.fromEntries(actors.map((actor) => [actor.counts.name, actor.result])) as Results,
    trace: actors.flatMap((actor) => actor.trace).sort((a, b) => a.timeNs - b.timeNs),
    pool: pool.stats(),
  };
  signal?.throwIfAborted();
  const failure = outcomes.find((outcome) => outcome.failure)?.failure;
  if (failure) throw PipelineError.from(failure, report);
  return report;
}

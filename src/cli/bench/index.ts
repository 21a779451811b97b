// The `bench` command.
import { mkdirSync, writeFileSync } from "node:fs";
import { availableParallelism, constants, cpus } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { type Order, RingwayError } from "../../index.js";
import { Exit } from "../execute.js";
import {
  counted,
  describeSystemError,
  printable,
  printLines,
  type RowFormat,
  say,
  showStatus,
} from "../terminal.js";
import { MACHINE } from "./machine.js";
import { record, type Recording } from "./recording.js";
import { headingLines, type Row, rowLine } from "./rows.js";
import { measureStage, notesOn, PROFILER, rowsOf, type StageTrial } from "./stage.js";
import { checkNothingLost, type Outcome } from "./traffic.js";

const { bun, deno } = process.versions;
const RUNTIME = bun ? `Bun ${bun}` : deno ? `Deno ${deno}` : `Node ${process.version}`;

export interface BenchOptions {
  sizes: number[];
  workers: number[];
  loads: number[];
  seconds: number;
  flows: number;
  order: Order;
  options?: unknown;
  outputs?: string[];
  capture?: string;
  /** The folder for CPU profiles. */
  profile?: string;
  busyPoll?: boolean;
  cores?: number[];
  format: RowFormat;
}

interface Job {
  name: string;
  /** For the progress line. */
  detail: string;
  run(signal: AbortSignal): Promise<{ rows: Row[]; notes: string[] }>;
}

const PASS_STAGE = new URL("./pass-stage.js", import.meta.url);

function machineJobs({ seconds }: BenchOptions): Job[] {
  return MACHINE.map(({ name, unit, measure }) => ({
    name,
    detail: "",
    run: async (signal) => ({ rows: [{ name, unit, rate: await measure({ seconds, signal }) }], notes: [] }),
  }));
}

function inFolder(folder: string, write: () => void): void {
  try {
    write();
  } catch (cause) {
    throw new RingwayError("ERR_IO", folder, `cannot write: ${describeSystemError(cause as Error)}`, {
      cause,
    });
  }
}

/** Returns a note for each file. */
function saveProfiles(folder: string, { size, workers }: StageTrial, { report }: Outcome): string[] {
  return (report.results as Record<string, string[]>)[PROFILER].map((profile, worker) => {
    if (profile === "") return "a run was too short to be profiled";
    const path = join(folder, `size-${Math.round(size)}-workers-${workers}-thread-${worker}.cpuprofile`);
    inFolder(folder, () => writeFileSync(path, profile));
    return `wrote ${path}`;
  });
}

function stageJobs(name: string, url: URL, options: BenchOptions, recording: Recording | undefined): Job[] {
  return (recording ? [recording.size] : options.sizes).flatMap((size) =>
    options.workers.map((workers) => ({
      name,
      detail: `, ${Math.round(size)} bytes, ${counted(workers, "worker")}`,
      async run(signal) {
        const trial = {
          ...options,
          name,
          url,
          size,
          workers,
          recording,
          profiles: options.profile !== undefined,
          signal,
        };
        const outcome = await measureStage(trial);
        if (url === PASS_STAGE) checkNothingLost(outcome);
        const saved = options.profile === undefined ? [] : saveProfiles(options.profile, trial, outcome);
        return { rows: rowsOf(trial, outcome), notes: [...notesOn(trial, outcome), ...saved] };
      },
    })),
  );
}

async function jobsFor(
  stage: string | undefined,
  options: BenchOptions,
  signal: AbortSignal,
): Promise<Job[]> {
  if (stage === "") throw new RingwayError("ERR_INVALID_ARGUMENT", "bench", "the stage's path is empty");
  const unfit = (["options", "outputs", "profile"] as const).find((key) => options[key] !== undefined);
  if (stage === undefined && unfit)
    throw new RingwayError("ERR_INVALID_ARGUMENT", "bench", `--${unfit} needs a stage`);
  const { capture, profile } = options;
  if (profile !== undefined && deno)
    throw new RingwayError("ERR_UNSUPPORTED", "--profile", "does not work in Deno; use Node or Bun");
  const recording = capture === undefined ? undefined : await record(capture, signal);
  if (profile !== undefined) inFolder(profile, () => mkdirSync(profile, { recursive: true }));
  if (stage !== undefined) return stageJobs(stage, pathToFileURL(stage), options, recording);
  return [...machineJobs(options), ...stageJobs("pipeline", PASS_STAGE, options, recording)];
}

/** Prints each job's rows as it ends, and then, however the jobs end, what there is to say of those rows. */
async function runJobs(jobs: Job[], format: RowFormat, signal: AbortSignal): Promise<void> {
  const nameWidth = Math.max("name".length, ...jobs.map(({ name }) => printable(name).length));
  const heading = headingLines(format, nameWidth);
  const allNotes = new Set<string>();
  try {
    for (const [i, { name, detail, run }] of jobs.entries()) {
      showStatus(`measuring ${i + 1} of ${jobs.length}: ${name}${detail}`);
      const { rows, notes } = await run(signal)
        .catch((error: Error) => {
          throw error instanceof RingwayError ? error : new Error(`${name}: ${error.message}`);
        })
        .finally(() => showStatus(""));
      await printLines([...heading.splice(0), ...rows.map((row) => rowLine(row, format, nameWidth))]);
      for (const note of notes) allNotes.add(note);
    }
  } finally {
    allNotes.forEach((note) => say(note));
  }
}

/** Measures the stage at that path, or without one the machine. Returns the exit status. */
export async function bench(stage: string | undefined, options: BenchOptions): Promise<number> {
  const aborting = new AbortController();
  let status: number = Exit.Success;
  const interrupt = (signal: NodeJS.Signals): void => {
    status ||= Exit.Signalled + constants.signals[signal];
    aborting.abort();
  };
  process.on("SIGINT", interrupt).on("SIGTERM", interrupt);
  try {
    await runJobs(await jobsFor(stage, options, aborting.signal), options.format, aborting.signal);
    const model = cpus()[0]?.model.trim() ?? process.arch;
    say(`measured on ${counted(availableParallelism(), "core")} of ${model}, with ${RUNTIME}`);
  } catch (error) {
    if (!aborting.signal.aborted) throw error;
    say("ringway: interrupted");
  } finally {
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
  }
  return status;
}

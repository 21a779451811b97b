// Measures one stage at one packet size and worker count.
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { type Order, type Pipeline, PipelineError, RingwayError } from "../../index.js";
import { counted } from "../terminal.js";
import type { Board } from "./protocol.js";
import { countFrames } from "./recording.js";
import type { Row } from "./rows.js";
import { measureTraffic, type Outcome, SOURCE_THREAD, type Trial } from "./traffic.js";

const OWN_FOLDER = fileURLToPath(new URL("../..", import.meta.url));

export const PROFILER = "bench profiler";

export interface StageTrial extends Omit<Trial, "route" | "sinkThread"> {
  name: string;
  url: URL;
  workers: number;
  order: Order;
  options?: unknown;
  outputs?: string[];
  /** Whether the report's results get a CPU profile of each of the stage's threads, under `PROFILER`. */
  profiles: boolean;
}

/** The source and the sink share a thread, so that one worker needs only two cores. Every output leads to the sink. */
export async function measureStage(trial: StageTrial): Promise<Outcome> {
  const { name, url, workers, order, options, outputs = [] } = trial;
  const placement = workers === 0 ? { thread: SOURCE_THREAD } : { thread: "stage", workers };
  const branches = outputs
    .filter((output) => output !== "out")
    .map((output) => [output, (branch: Pipeline) => branch] as const);
  const profiler = (board: Board) => (branch: Pipeline) =>
    branch.stage(new URL("./profiler-stage.js", import.meta.url), {
      name: PROFILER,
      options: board,
      ...placement,
    });
  const route = (source: Pipeline<unknown>, board: Board): Pipeline<unknown> =>
    source
      .stage(url, { name, order, options, ...placement })
      .branch({ ...Object.fromEntries(branches), ...(trial.profiles && { [PROFILER]: profiler(board) }) });
  try {
    return await measureTraffic({ ...trial, route, sinkThread: SOURCE_THREAD });
  } catch (error) {
    throw error instanceof PipelineError ? withHint(error, trial) : error;
  }
}

/** Names the option that may be what the stage lacks. */
function withHint(error: PipelineError, { options }: StageTrial): RingwayError {
  const { code, subject } = error;
  // An error of the stage's context names the stage again, and Node's names the file that loads stages.
  const [reason] = error.reason.replace(`${subject}: `, "").split(` imported from ${OWN_FOLDER}`);
  const hint = reason.startsWith("an output must be")
    ? " (name its outputs with --outputs)"
    : code === "ERR_STAGE_FAILED" && options === undefined && reason.includes("undefined")
      ? " (if it needs options, give them with --options)"
      : "";
  return new RingwayError(code, subject, reason + hint);
}

/** One for each load. */
export function rowsOf({ name, size, workers }: StageTrial, { rate, latencies, report }: Outcome): Row[] {
  const [{ sent, received }] = report.stages;
  const common = {
    name,
    unit: "packets/s",
    rate,
    size: Math.round(size),
    workers,
    bitRate: 8 * size * rate,
    outPerIn: sent / received,
  };
  return latencies.map((latency) => ({ ...common, ...latency }));
}

/** What the reader needs to know to make sense of the rows. */
export function notesOn(
  { name, size, workers, recording }: StageTrial,
  { latencies, report }: Outcome,
): string[] {
  const [{ sent, drops }] = report.stages;
  const { failures, inUse } = report.pool;
  const cores = availableParallelism();
  const reasons = Object.keys(drops).sort();
  return [
    workers >= cores &&
      `with ${counted(workers, "worker")}, ${workers + 1} threads share ${counted(cores, "core")}`,
    recording?.isCut === true &&
      `only the first ${counted(countFrames(recording), "packet")} of the capture are used`,
    reasons.length > 0 && `${name}: dropped packets (${reasons.join(", ")})`,
    latencies.every(({ samples }) => samples === 0) &&
      `${name}: no latency, since it sent ${sent === 0 ? "nothing" : "no packet with its input's timestamp"}`,
    failures > 0 &&
      `${name}: the pool ran out of ${recording ? "some size of" : `${size}-byte`} packets, which may have limited the rate`,
    inUse > 0 && `${name}: ${counted(inUse, "packet")} neither sent nor freed by the end`,
  ].filter((note) => note !== false);
}

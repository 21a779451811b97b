// What a simulation is made of, and what comes out of it.
import type { PoolStats } from "../../pool/index.js";
import type { Failure } from "../failure.js";
import type { Target } from "../plan.js";

export interface ActorPlan {
  kind: "stage";
  name: string;
  target: Target;
  options: unknown;
  /** The number of its thread. */
  thread: number;
}

export interface LinkPlan {
  /** Indexes of actors. */
  from: number;
  to: number;
  output: string;
  delayNs: number;
  jitterNs: number;
  loss: number;
}

export interface Model {
  actors: ActorPlan[];
  links: LinkPlan[];
  seed: number;
  untilNs: number;
  trace: boolean;
}

/** One call of a handler. */
export interface TraceEntry {
  timeNs: number;
  stage: string;
  event: "packet" | "timeout";
  /** A packet's mark, or a timeout's value. */
  value: number;
}

export interface SimulatedStage {
  name: string;
  received: number;
  sent: number;
  timeouts: number;
  /** By reason: the stage's own, "link loss" on a link, "unconnected", and "in flight" to it at the end. */
  drops: Record<string, number>;
}

export interface SimulationReport<Results = Record<string, unknown>> {
  /** `untilNs`, or else the time of the last event. */
  timeNs: number;
  /** How far threads run between meetings: the least delay of a link between two. `Infinity` without one. */
  lookAheadNs: number;
  stages: SimulatedStage[];
  /** What each stage's `end()` returned, by name. */
  results: Results;
  /** By time, then by stage. Empty unless `trace` was asked for. */
  trace: TraceEntry[];
  pool: PoolStats;
}

export interface ActorOutcome {
  index: number;
  counts: SimulatedStage;
  result: unknown;
  trace: TraceEntry[];
}

export interface EngineOutcome {
  actors: ActorOutcome[];
  timeNs: number;
  failure: Failure | undefined;
}

// What a simulation is made of, and what its threads hand back.
import type { Failure, SimulatedStage, TraceEntry } from "../report/index.js";
import type { Target } from "../stage/index.js";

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

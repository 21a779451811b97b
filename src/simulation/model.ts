// What a simulation is made of, and what its threads hand back.
import type { Step } from "../pipeline/index.js";
import type { PacketHandle } from "../pool/index.js";
import type { Failure, SimulatedLink, SimulatedStage, TraceEntry } from "../report/index.js";
import type { Target } from "../stage/index.js";
import type { Arrived } from "./arrivals.js";
import type { LinkTraits } from "./link-options.js";

export interface ActorPlan {
  kind: "stage";
  name: string;
  target: Target;
  options: unknown;
  /** The number of its thread. */
  thread: number;
}

export interface LinkPlan {
  name: string;
  /** Indexes of actors. The senders share a thread, and the link runs on it. */
  from: readonly number[];
  to: number;
  output: string;
  /** Seeds its random numbers, together with the model's seed. */
  stream: string;
  traits: LinkTraits;
}

export interface Model {
  actors: ActorPlan[];
  links: LinkPlan[];
  seed: number;
  untilNs: number;
  trace: boolean;
  /** Stages' histograms and series leave out what comes before this time. */
  warmUpNs: number;
  /** Only on the calling thread. */
  hooks?: Hooks;
}

/** What joins a run to the world outside, and so keeps it on the calling thread. */
export interface Outside {
  /** The sources and sinks, by the index of their actor. */
  ports: Map<number, Step & { startNs?: number }>;
  captures: { links: number[]; sink: Step }[];
  onTrace?: (entry: TraceEntry) => unknown;
  onEmit?: (value: unknown, stage: string, timeNs: number) => unknown;
}

/** How a run is driven and watched from outside; see pilot.ts. */
export interface Hooks {
  /** Takes the place of the engine's own loop. */
  fly(): Promise<void>;
  /** By the number of the link: what sees its packets as they arrive. */
  readonly taps: ((packet: PacketHandle) => void)[];
  readonly isTracing: boolean;
  trace(entry: TraceEntry): void;
  readonly emit: ((value: unknown, stage: string) => void) | undefined;
}

export interface ActorOutcome {
  index: number;
  counts: SimulatedStage;
  result: unknown;
  trace: TraceEntry[];
}

export type Departed = Pick<SimulatedLink, "sent" | "drops" | "marked" | "utilization" | "queue">;

export interface EngineOutcome {
  actors: ActorOutcome[];
  /** By the index of the link, for those that start on this thread and those that end on it. */
  departed: Map<number, Departed>;
  arrived: Map<number, Arrived & { stranded: number }>;
  timeNs: number;
  failure: Failure | undefined;
}

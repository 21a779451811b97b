// What a pipeline tells its caller.
import type { PoolStats } from "../pool/index.js";

/** Messages, and values that a stage emits, count as packets do. */
export interface Counts {
  /** Packets taken from the step before, or by a source from its port. */
  received: number;
  /** Packets sent on, or by a sink to its port. */
  sent: number;
  /** Packets that a stage's handler freed or dropped in the call that got them. */
  freed: number;
  /** Packets that it held when its thread died, or that its handler threw on before a restart. */
  lost: number;
  /** How often a worker was replaced. */
  restarts: number;
}

/** One step's counts so far, added up over its workers. */
export interface StageProgress extends Counts {
  name: string;
  kind: "source" | "stage" | "sink";
  /** Captured bytes through a source's or sink's port. */
  bytes: number;
  /** Dropped packets by reason: the stage's or port's own, "unconnected" and "aborted". */
  drops: Record<string, number>;
  /** The counters that a stage has declared, if any, added up over its workers. */
  counters?: Record<string, number>;
  /** The counts of each worker. */
  workers: Counts[];
}

/** One step's counts at the end of a run. */
export interface StageReport extends StageProgress {
  /** How a live port moved its packets. */
  method?: string;
  /** What was odd in a capture that it read, or left out of one that it wrote, and how often. Absent if nothing was. */
  warnings?: Record<string, number>;
}

/** What a pipeline's run resolves to: every step's counts, the stages' results, and the state of the pools. */
export interface Report<Results = Record<string, unknown[]>> {
  /** From when every thread was set up until the last was done. */
  seconds: number;
  /** Whether `stop()` was called. */
  stopped: boolean;
  /** Sources, stages and sinks, in the order in which they were added. */
  stages: StageReport[];
  /** What each stage's `end()` returned, by name, one for each worker. */
  results: Results;
  /** `inUse` is 0 when every packet is back. */
  pool: PoolStats;
  /** The same for the pool of messages, if the run has used it. */
  messages?: PoolStats;
  /** With `findLeaks`: who kept events to the end. */
  leaks?: Leak[];
}

/** Events that a stage or port still had after its `close()`. */
export interface Leak {
  stage: string;
  worker: number;
  /** The name of the pool that the events are from. */
  pool: string;
  count: number;
}

/** Something that a pipeline has survived. */
export interface Incident {
  stage: string;
  worker: number;
  /** `"stuck"`: a handler has not returned within `watchdogMs`. `"restart"`: the worker is about to be replaced. */
  kind: "stuck" | "restart";
  message: string;
  /** What the worker failed with. */
  error?: Error;
}

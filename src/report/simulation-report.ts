// What a simulation tells its caller.
import type { PoolStats } from "../pool/index.js";
import type { HistogramSummary, SeriesSummary } from "../stage/index.js";

/** One call of a handler. */
export interface TraceEntry {
  timeNs: number;
  stage: string;
  event: "packet" | "timeout";
  /** A packet's mark, or a timeout's value. */
  value: number;
}

/** One stage's counts and measurements in a simulation's report. */
export interface SimulatedStage {
  name: string;
  received: number;
  sent: number;
  /** How often its `timeout` handler was called. */
  timeouts: number;
  /** By reason: the stage's own, those of the links that it sends on, "unconnected", and "in flight" to it at the end. */
  drops: Record<string, number>;
  /** The counters that it has declared, if any. */
  counters?: Record<string, number>;
  /** What it has emitted, if anything. */
  emitted?: unknown[];
  /** The histograms that it has declared, if any. */
  histograms?: Record<string, HistogramSummary>;
  /** The time series that it has declared, if any. */
  series?: Record<string, SeriesSummary>;
}

/** One direction of a link. What it was `sent` has been `delivered`, or is among its `drops`. */
export interface SimulatedLink {
  name: string;
  /** The stages that send on it. */
  from: string[];
  to: string;
  output: string;
  /** How many packets and messages it was given. */
  sent: number;
  /** How many arrived. */
  delivered: number;
  deliveredBytes: number;
  /** By reason: "queue full", "codel", "link loss", "link down", and "in flight" at the end. */
  drops: Record<string, number>;
  /** Packets that its queue has marked with ECN. */
  marked: number;
  /** The share of the time in which it was sending, from 0 to 1; 0 without a rate. */
  utilization: number;
  /** What waited behind the packet being sent. The mean is over time. */
  queue: { meanPackets: number; maxPackets: number; maxBytes: number };
  /** From sending to arrival, with the wait; all 0 if nothing arrived. Percentiles are within 0.4%. */
  delayNs: { min: number; mean: number; p50: number; p90: number; p99: number; max: number };
}

/** What a simulation's run resolves to: the stages' counts and results, and the links' figures. */
export interface SimulationReport<Results = Record<string, unknown>> {
  /** `untilNs`, or else the time of the last event. */
  timeNs: number;
  /** How far threads run between meetings: the least delay of a link between two. `Infinity` without one. */
  lookAheadNs: number;
  stages: SimulatedStage[];
  /** In the order in which they were declared. */
  links: SimulatedLink[];
  /** What each stage's `end()` returned, by name. */
  results: Results;
  /** By time, then by stage. Empty unless `trace` was asked for. */
  trace: TraceEntry[];
  pool: PoolStats;
}

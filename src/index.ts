// The public API. Everything else is internal. What also runs in a browser is listed in web.ts.
export * from "./web.js";

export { definePort, END_OF_INPUT, Port } from "./pktio/index.js";
export type {
  Direction,
  PortContext,
  PortDefinition,
  PortDriver,
  PortOptions,
  PortShare,
  PortStats,
  PortStatus,
  PortTraits,
} from "./pktio/index.js";

export { Bus, Endpoint, linkLocal, linkNats } from "./bus/index.js";
export type {
  Address,
  Arrival,
  BusLink,
  BusOptions,
  EndpointOptions,
  BusLinkOptions,
  LocalLinkOptions,
  NatsLinkOptions,
  WatchHandle,
} from "./bus/index.js";

export { defineFilter, defineMap, defineStage, moduleUrl, workerOf } from "./stage/index.js";
export type {
  Defined,
  Emits,
  EventOutput,
  EventFunction,
  Mapped,
  Key,
  KeyFunction,
  Sendable,
  SetUpContext,
  SimulationLinkState,
  SetUpHandlers,
  Spread,
  StageCounter,
  LogLine,
  ModuleUrl,
  Output,
  MessageBurst,
  PacketBurst,
  StageContext,
  StageDefinition,
  StageHandlers,
  StageSettings,
  StageTimers,
} from "./stage/index.js";

export { PipelineError } from "./report/index.js";
export type {
  Counts,
  Incident,
  Leak,
  Report,
  SimulatedLink,
  SimulatedStage,
  SimulationReport,
  StageProgress,
  StageReport,
  TraceEntry,
} from "./report/index.js";

export { Observer, toPrometheus } from "./observe/index.js";
export type {
  PipelineSnapshot,
  PoolSnapshot,
  RingSnapshot,
  Snapshot,
  StageSnapshot,
} from "./observe/index.js";

export { pipeline } from "./pipeline/index.js";
export type {
  BusSinkOptions,
  BusSourceOptions,
  EmittedBy,
  Frame,
  Frames,
  Order,
  Pace,
  PacketConsumer,
  Pipeline,
  PipelineOptions,
  PipelineRun,
  Placement,
  PortSpecifier,
  RestartPolicy,
  ResultsOf,
  StagePlacement,
  TapOptions,
} from "./pipeline/index.js";

export { classifier, filterStage } from "./stages/index.js";
export type { ClassifierRules } from "./stages/index.js";
export { ipFragmenter, ipReassembler, type IpReassemblerOptions } from "./stages/index.js";
export { policer, type RateOptions, shaper, type ShaperOptions } from "./stages/index.js";
export { TcpChunk, tcpReassembler, type TcpReassemblerOptions } from "./stages/index.js";

export { simulation } from "./simulation/index.js";
export type {
  Simulation,
  SimulationLinkChange,
  SimulationLinkOptions,
  SimulationOptions,
} from "./simulation/index.js";
export { experiment, writeResults } from "./simulation/index.js";
export type { Estimate, ExperimentOptions, ExperimentReport, Trial } from "./simulation/index.js";
export type { SimulationPace, SimulationProgress, SimulationRun } from "./simulation/index.js";
export type { HistogramSummary, Recorder, SeriesSummary } from "./stage/index.js";

export { testStage } from "./testing/index.js";
export type { Dropped, SentEvents, StageTest, TestOptions } from "./testing/index.js";

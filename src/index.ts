// The public API. Everything else is internal. What also runs in a browser is listed in web.ts.
export * from "./web.js";

export { definePort, END_OF_INPUT, Port } from "./pktio/index.js";
export type {
  Direction,
  PortContext,
  PortDefinition,
  PortDriver,
  PortOptions,
  PortStats,
} from "./pktio/index.js";

export { Bus, Endpoint, linkLocal, linkNats, Message } from "./bus/index.js";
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

export {
  defineStage,
  moduleUrl,
  Observer,
  pipeline,
  PipelineError,
  simulation,
  toPrometheus,
} from "./pipeline/index.js";
export type {
  Counts,
  Frame,
  Frames,
  Incident,
  Leak,
  SimulationLinkOptions,
  LogLine,
  ModuleUrl,
  Order,
  Output,
  Pace,
  PacketConsumer,
  Pipeline,
  PipelineOptions,
  PipelineRun,
  Placement,
  PortSpecifier,
  Report,
  RestartPolicy,
  SimulatedStage,
  Simulation,
  SimulationOptions,
  SimulationReport,
  StageContext,
  StageDefinition,
  StageHandlers,
  StagePlacement,
  StageProgress,
  StageReport,
  StageSettings,
  StageTimers,
  TraceEntry,
} from "./pipeline/index.js";

export type {
  PipelineSnapshot,
  PoolSnapshot,
  RingSnapshot,
  Snapshot,
  StageSnapshot,
} from "./pipeline/index.js";

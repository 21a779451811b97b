// The public API. Everything else is internal.
export { Arena, Barrier, RingwayError } from "./shm/index.js";
export type {
  AbortOptions,
  ArenaEntry,
  ArenaOptions,
  Burst,
  ErrorCode,
  EventHandle,
  SharedArena,
} from "./shm/index.js";

export { EventRing, RecordRing, Ring } from "./rings/index.js";
export type {
  ReaderOptions,
  RecordHandler,
  RecordReader,
  RecordRingOptions,
  RecordWriter,
  RingOptions,
  RingReader,
  RingWriter,
  Sharing,
  WriterOptions,
} from "./rings/index.js";

export { BufferPool, MemoryPool, MessagePool, PacketPool, TimeoutPool } from "./pool/index.js";
export type {
  BufferHandle,
  BufferPoolOptions,
  ClassInfo,
  EventPool,
  MemoryPoolInfo,
  MemoryPoolOptions,
  MemoryPoolStats,
  MessageHandle,
  MessagePoolOptions,
  PacketHandle,
  PacketPoolOptions,
  PoolCapabilities,
  PoolInfo,
  PoolOptions,
  PoolStats,
  SizeClass,
  TimeoutHandle,
} from "./pool/index.js";

export {
  adjustChecksum,
  BufferView,
  describeFlow,
  EventView,
  FLOW_KEY_WORDS,
  LinkType,
  Packet,
} from "./packet/index.js";
export type { ChecksumStatus, Flow } from "./packet/index.js";

export { Queue, ScheduleGroup, Scheduler } from "./sched/index.js";
export type { QueueKind, QueueOptions, ScheduleGroupOptions } from "./sched/index.js";

export { Agenda, Timeout, TimerPool } from "./timer/index.js";
export type { SetResult, TimerHandle, TimerPoolInfo, TimerPoolOptions, TimerRefusal } from "./timer/index.js";

export { definePort, END_OF_INPUT, Port } from "./pktio/index.js";
export type {
  Direction,
  PortContext,
  PortDefinition,
  PortDriver,
  PortOptions,
  PortStats,
} from "./pktio/index.js";

export { Bus, Endpoint, Message } from "./bus/index.js";
export type {
  Address,
  Arrival,
  BusLink,
  BusOptions,
  EndpointOptions,
  LinkSettings,
  LocalLinkOptions,
  NatsLinkOptions,
  WatchHandle,
} from "./bus/index.js";
export { linkLocal, linkNats } from "./bus/index.js";

export { defineStage, moduleUrl, pipeline, PipelineError, simulation } from "./pipeline/index.js";
export type {
  Counts,
  Frame,
  Frames,
  LinkOptions,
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

// The public API of the layers that import nothing from Node: the entry `ringway/web`.
/// <reference lib="esnext.disposable" preserve="true" />
export { Arena, Barrier, RingwayError } from "./shm/index.js";
export type {
  AbortOptions,
  ArenaEntry,
  ArenaOptions,
  Burst,
  ErrorCode,
  EventHandle,
  Losses,
  SharedArena,
  SupervisedWorker,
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
  addressBytes,
  addressText,
  adjustChecksum,
  BufferView,
  buildFrame,
  buildPacket,
  crc32c,
  describeFlow,
  EventView,
  FLOW_KEY_WORDS,
  ipv4Number,
  LinkType,
  Packet,
  PacketTemplate,
  Tunnel,
} from "./packet/index.js";
export type {
  AddressValue,
  Arp,
  ChecksumStatus,
  Flow,
  FrameFields,
  PacketColumns,
  ParseError,
  TunnelKind,
  TunnelOptions,
} from "./packet/index.js";
export { Ecn, EtherType, IcmpType, Icmpv6Type, Proto, TcpFlag } from "./packet/constants.js";

export { defineRecord, Message } from "./record/index.js";
export type {
  FieldKey,
  Fields,
  FieldType,
  FieldValue,
  MessageView,
  RecordInput,
  RecordObject,
  RecordType,
  TypedMessage,
  UserAreaView,
} from "./record/index.js";

export { FlowTable, makeFlowKey, PrefixTable } from "./tables/index.js";
export type {
  FlowEnd,
  FlowEntry,
  FlowTableOptions,
  FlowTableStats,
  PrefixTableOptions,
} from "./tables/index.js";

export { compileFilter } from "./filter/index.js";
export type { Filter, FilterOptions } from "./filter/index.js";

export { Queue, ScheduleGroup, Scheduler } from "./sched/index.js";
export type { QueueMode, QueueOptions, ScheduleGroupOptions } from "./sched/index.js";

export { Agenda, Timeout, TimerPool } from "./timer/index.js";
export type { SetResult, TimerHandle, TimerPoolInfo, TimerPoolOptions, TimerRefusal } from "./timer/index.js";

export { annexPlaceOf, releaseEntries, reserveFor } from "./annexes.js";
export { estimateInUse } from "./audit.js";
export { slabsOf } from "./format.js";
export { EventPool, KIND_NAMES, type PoolStats } from "./event-pool.js";
export * from "./kinds.js";
export * from "./memory-pool.js";
export { allocPack, LONGEST_ROW, MOST_ROWS, openPack, strideOf } from "./packs.js";
export { countForgotten, eventsOf } from "./reclaim.js";
export type {
  BufferPoolOptions,
  ClassInfo,
  MessagePoolOptions,
  PacketPoolOptions,
  PoolCapabilities,
  PoolInfo,
  PoolOptions,
  SizeClass,
} from "./parameters.js";

// Lays an event pool out in the arena.
import {
  ArenaHeader,
  Batch,
  BlockKind,
  EventHeader,
  EventKind,
  Format,
  PoolHeader,
  Slab,
  SlabCache,
} from "../kernel/index.js";
import { type Arena, type Located, roundUp } from "../shm/index.js";
import { defaultCacheSize, keepsSegmentsApart, type PoolInfo, type PoolOptions } from "./parameters.js";

/** A free element must have room to list a useful batch of others. */
const MIN_BUFFER = 64;

interface SlabShape {
  count: number;
  cacheSize: number;
  cacheStride: number;
  bufferSize: number;
  stride: number;
  /** With all that the caches can come to hold. */
  elements: number;
  holdsPacks?: boolean;
}

/** A slab that serves no size class. */
export interface ExtraSlab {
  count: number;
  cacheSize: number;
  len: number;
  holdsPacks: boolean;
}

function slabAt(pool: number, index: number): number {
  return pool + PoolHeader.Slabs + index * Slab.Size;
}

export function slabsOf(arena: Arena, pool: number): number[] {
  return Array.from({ length: arena.words[(pool + PoolHeader.SlabCount) >> 2] }, (_, i) => slabAt(pool, i));
}

export function readInfo(arena: Arena, pool: number): PoolInfo {
  const start = pool + PoolHeader.Info;
  const text = arena.bytes.slice(start, start + arena.words[(pool + PoolHeader.InfoLength) >> 2]);
  return JSON.parse(new TextDecoder().decode(text)) as PoolInfo;
}

export function createPool(
  arena: Arena,
  name: string,
  kind: EventKind,
  info: PoolInfo,
  initUserArea: PoolOptions["initUserArea"],
  extraSlabs: readonly ExtraSlab[] = [],
): Located {
  const align = Math.max(info.align, EventHeader.Size);
  const bufferOffset = roundUp(EventHeader.Size + info.userArea + info.headroom, info.align) - info.headroom;
  const shapeOf = (count: number, cacheSize: number, segLen: number): SlabShape => {
    const bufferSize = Math.max(info.headroom + segLen, MIN_BUFFER);
    const stride = roundUp(bufferOffset + bufferSize, align);
    return {
      count,
      cacheSize,
      // A refill may pass the limit by a batch, within one call.
      cacheStride: roundUp(SlabCache.Entries + 4 * (cacheSize + Batch.Limit), Format.Line),
      bufferSize,
      // An odd number of cache lines spreads the headers over all of the cache's sets.
      stride: align === EventHeader.Size && stride > Format.Line ? stride | align : stride,
      elements: count + cacheSize * info.cacheThreads,
    };
  };
  const shapes = info.classes.map((each) => shapeOf(each.segments, each.cacheSize, each.segLen));
  if (keepsSegmentsApart(info))
    shapes.unshift(...info.classes.map((each) => shapeOf(each.num, each.cacheSize, each.segLen)));
  if (kind === EventKind.Packet)
    shapes.push(shapeOf(info.references, Math.min(info.cacheSize, defaultCacheSize(info.references)), 0));
  for (const { count, cacheSize, len, holdsPacks } of extraSlabs)
    shapes.push({ ...shapeOf(count, cacheSize, len), holdsPacks });

  const cachesStart = slabAt(0, shapes.length);
  const cachesEnd = shapes.reduce((end, each) => end + each.cacheStride * info.cacheThreads, cachesStart);
  const bytes = shapes.reduce((end, each) => end + each.stride * each.elements, cachesEnd + align);

  const initialize = (pool: number): void => {
    const set = (address: number, value: number): void => void (arena.words[address >> 2] = value);
    const json = new TextEncoder().encode(JSON.stringify(info));
    arena.bytes.set(json, pool + PoolHeader.Info);
    set(pool + PoolHeader.InfoLength, json.length);
    set(pool + PoolHeader.Kind, kind);
    if (kind === EventKind.Message || kind === EventKind.Buffer) set(ArenaHeader.HasMessages, 1);
    set(pool + PoolHeader.SlabCount, shapes.length);
    let caches = pool + cachesStart;
    let elements = roundUp(pool + cachesEnd, align);
    let index = 0;
    shapes.forEach((shape, i) => {
      const slab = slabAt(pool, i);
      set(slab + Slab.Elements, elements);
      set(slab + Slab.Stride, shape.stride);
      set(slab + Slab.Count, shape.count);
      set(slab + Slab.CacheSize, shape.cacheSize);
      set(slab + Slab.CacheLimit, shape.cacheSize > 0 ? info.cacheThreads : 0);
      set(slab + Slab.Caches, caches);
      set(slab + Slab.CacheStride, shape.cacheStride);
      set(slab + Slab.BufferOffset, bufferOffset);
      set(slab + Slab.BatchLimit, Math.min(Batch.Limit, (shape.bufferSize - Batch.Entries) >> 2));
      set(slab + Slab.Headroom, info.headroom);
      set(slab + Slab.BufferSize, shape.bufferSize);
      set(slab + Slab.Pool, pool);
      set(slab + Slab.UserArea, info.userArea);
      set(slab + Slab.HoldsPacks, shape.holdsPacks ? 1 : 0);
      for (let n = 0; initUserArea && n < shape.elements; n++) {
        initUserArea(
          new DataView(arena.view.buffer, elements + n * shape.stride + EventHeader.Size, info.userArea),
          index++,
        );
      }
      caches += shape.cacheStride * info.cacheThreads;
      elements += shape.stride * shape.elements;
    });
  };
  return arena.directory.create(
    BlockKind.EventPool,
    name,
    bytes,
    initialize,
    info.userArea > 0 ? bytes : cachesEnd,
  );
}

// A slab's free elements: a private cache for each thread (Bonwick's magazines) over a shared Treiber
// stack of batches. One CAS moves up to 128 elements.
//
// The stack's top word holds the top batch's address, how many of its entries are left, and a change
// count against ABA. A taker copies entries first and then moves the top word, so it can take part of
// a batch, and what it read from a batch that was taken meanwhile is thrown away.
import { ThreadEntry } from "../layout/arena";
import { EventHeader, Owner } from "../layout/event";
import { Batch, PoolHeader, Slab, SlabCache } from "../layout/slab";
import { wake } from "./signal";
import { self, threadEntry } from "./thread";

const COUNT_SHIFT: i64 = 27;
const ADDRESS: i64 = (1 << COUNT_SHIFT) - 1;
const CHANGE: i64 = 1 << 34;
const NO_CACHE = -1;

/** The top word that follows `top` and points where `link` does. */
function successor(top: i64, link: i64): i64 {
  return ((top & -CHANGE) + CHANGE) | (link & (CHANGE - 1));
}

function batchAt(link: i64): i32 {
  return (<i32>(link & ADDRESS)) << 4;
}

function countAt(link: i64): i32 {
  return ((<i32>(link >> COUNT_SHIFT)) & (Batch.Limit - 1)) + 1;
}

/** How many elements may be in use or cached at once. */
function limitOf(slab: i32): i32 {
  return (
    load<i32>(slab, Slab.Count) + atomic.load<i32>(slab, Slab.CachesUsed) * load<i32>(slab, Slab.CacheSize)
  );
}

export function cacheOf(slab: i32): i32 {
  const cache = load<i32>(slab + (self << 2), Slab.CacheOf);
  return cache > 0 ? cache : firstOrSpareCache(slab, cache);
}

function firstOrSpareCache(slab: i32, known: i32): i32 {
  if (known != NO_CACHE) {
    const cache = claimCache(slab);
    if (cache != NO_CACHE) return cache;
    store<i32>(slab + (self << 2), NO_CACHE, Slab.CacheOf);
  }
  const spare = threadEntry(self) + ThreadEntry.SpareCache;
  store<i32>(spare, slab, SlabCache.Slab);
  return spare;
}

function claimCache(slab: i32): i32 {
  for (let i = 0; i < load<i32>(slab, Slab.CacheLimit); i++) {
    const cache = load<i32>(slab, Slab.Caches) + i * load<i32>(slab, Slab.CacheStride);
    // One step: take the cache, and add to the slab the elements that it may come to hold.
    if (atomic.cmpxchg<i32>(cache, 0, self, SlabCache.Thread) != 0) continue;
    if (load<i32>(cache, SlabCache.Slab) == 0) atomic.add<i32>(slab, 1, Slab.CachesUsed);
    store<i32>(cache, slab, SlabCache.Slab);
    store<i32>(cache, load<i32>(slab, Slab.CacheSize), SlabCache.Limit);
    store<i32>(slab + (self << 2), cache, Slab.CacheOf);

    wake(load<i32>(slab, Slab.Pool) + PoolHeader.Freed);
    return cache;
  }
  return NO_CACHE;
}

/** Fills an empty cache with at least one element if there is any, and returns how many it holds. */
export function refill(slab: i32, cache: i32, needed: i32): i32 {
  const limit = load<i32>(cache, SlabCache.Limit);
  const wanted = min(max(needed, limit >> 1), Batch.Limit);
  let count = popBatch(slab, cache, wanted);
  if (count == 0) count = carve(slab, cache, wanted);
  else claimLines(slab, cache, count);
  // Elements may have come back while the last untouched ones went to other threads.
  return count != 0 ? count : popBatch(slab, cache, wanted);
}

/**
 * Elements from the stack were last used on another core. Writing to each one's first bytes now lets those
 * cache misses overlap, where the user's code would wait for them one after the other.
 */
function claimLines(slab: i32, cache: i32, count: i32): void {
  const headroom = load<i32>(slab, Slab.Headroom);
  // Those for references have nothing but headroom.
  if (headroom == load<i32>(slab, Slab.BufferSize)) return;
  const dataOffset = load<i32>(slab, Slab.BufferOffset) + headroom;
  for (let i = 0; i < count; i++) store<u8>(load<i32>(cache + (i << 2), SlabCache.Entries) + dataOffset, 0);
}

function popBatch(slab: i32, cache: i32, wanted: i32): i32 {
  while (true) {
    const top = atomic.load<i64>(slab, Slab.Top);
    const batch = inline.always(batchAt(top));
    if (batch == 0) return 0;
    const held = inline.always(countAt(top));
    const count = min(held, wanted);
    const link = count == held ? load<i64>(batch, Batch.Below) : top - ((<i64>count) << COUNT_SHIFT);
    memory.copy(cache + SlabCache.Entries, batch + Batch.Entries + ((held - count) << 2), count << 2);
    // One step: off the stack, into the cache.
    if (atomic.cmpxchg<i64>(slab, top, inline.always(successor(top, link)), Slab.Top) != top) continue;
    store<i32>(cache, count, SlabCache.Count);
    atomic.sub<i32>(slab, count, Slab.Stacked);
    return count;
  }
}

/** Brings untouched elements into use, so that a pool costs only the memory that it has needed. */
function carve(slab: i32, cache: i32, wanted: i32): i32 {
  let count = 0;
  while (count < wanted) {
    const index = atomic.load<i32>(slab, Slab.Carved);
    if (index >= limitOf(slab)) break;
    const event = load<i32>(slab, Slab.Elements) + index * load<i32>(slab, Slab.Stride);
    // One step: out of the untouched range, into the cache.
    if (atomic.cmpxchg<i32>(slab, index, index + 1, Slab.Carved) != index) continue;
    store<i32>(event, event, EventHeader.Tag);
    store<i32>(event, Owner.Free, EventHeader.Owner);
    store<i32>(event, slab, EventHeader.Slab);
    v128.store(event, i32x4.splat(0), EventHeader.Next); // to SharedFrom
    store<i32>(cache + (count << 2), event, SlabCache.Entries);
    store<i32>(cache, ++count, SlabCache.Count);
  }
  return count;
}

/** Moves elements from a cache to the stack until `keep` are left. */
export function spill(slab: i32, cache: i32, keep: i32): void {
  let held = load<i32>(cache, SlabCache.Count);
  while (held > keep) {
    const count = min(held - keep, load<i32>(slab, Slab.BatchLimit));
    held -= count;
    const entries = cache + SlabCache.Entries + (held << 2);
    const batch = load<i32>(entries) + load<i32>(slab, Slab.BufferOffset);
    memory.copy(batch + Batch.Entries, entries, count << 2);
    const link = ((<i64>(count - 1)) << COUNT_SHIFT) | (batch >> 4);
    let top: i64;
    do {
      top = atomic.load<i64>(slab, Slab.Top);
      store<i64>(batch, top, Batch.Below);
      // One step: onto the stack, out of the cache.
    } while (atomic.cmpxchg<i64>(slab, top, inline.always(successor(top, link)), Slab.Top) != top);
    store<i32>(cache, held, SlabCache.Count);
    atomic.add<i32>(slab, count, Slab.Stacked);
  }
  inline.always(wake(load<i32>(slab, Slab.Pool) + PoolHeader.Freed));
}

export function slabHas(slab: i32, count: i32): bool {
  count -= load<i32>(inline.always(cacheOf(slab)), SlabCache.Count);
  if (count <= 0) return true;
  count -= limitOf(slab) - atomic.load<i32>(slab, Slab.Carved);
  const top = atomic.load<i64>(slab, Slab.Top);
  for (let link = top; count > 0;) {
    if (batchAt(link) == 0) {
      atomic.add<i64>(slab, 1, Slab.Failures);
      return false;
    }
    count -= countAt(link);
    link = atomic.load<i64>(batchAt(link), Batch.Below);
    // The link just read may be packet data by now. Trying is then the only way to know.
    if (atomic.load<i64>(slab, Slab.Top) != top) break;
  }
  return true;
}

export function slabLeave(slab: i32): void {
  const cache = load<i32>(slab + (self << 2), Slab.CacheOf);
  if (cache > 0) {
    spill(slab, cache, 0);
    atomic.store<i32>(cache, 0, SlabCache.Thread);
  } else if (cache == NO_CACHE) {
    // The spare one holds elements only within a call, in which the thread may have died.
    const spare = threadEntry(self) + ThreadEntry.SpareCache;
    if (load<i32>(spare, SlabCache.Slab) == slab) spill(slab, spare, 0);
  }
  store<i32>(slab + (self << 2), 0, Slab.CacheOf);
}

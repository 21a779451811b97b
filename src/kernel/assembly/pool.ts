// Allocating and freeing events.
import { EventHeader, Owner, Use } from "../layout/event";
import { Shape } from "../layout/shape";
import { Slab, SlabCache } from "../layout/slab";
import { heldBy, nextGeneration } from "./event";
import { cacheOf, refill, spill } from "./slab";
import { addressMask, arenaSize, self } from "./thread";

const LINK_TYPE_ETHERNET = 1;
const NO_BASE = -1;

/** A new event's header from `Length` to `Seconds`. */
export function lengthsOf(length: i32): v128 {
  return i32x4(length, length, 0, 0);
}

/** Takes the last of a cache's `held` elements, and makes it a new event of `owner`. */
export function takeCached(cache: i32, held: i32, dataOffset: i32, lengths: v128, owner: i32): i32 {
  // One step.
  const event = load<i32>(cache + ((held - 1) << 2), SlabCache.Entries);
  store<i32>(cache, held - 1, SlabCache.Count);
  store<i32>(event, owner, EventHeader.Owner);
  store<i32>(event, event + dataOffset, EventHeader.Data);
  v128.store(event, lengths, EventHeader.Length);
  v128.store(event, i32x4(0, 0, LINK_TYPE_ETHERNET << 16, 0), EventHeader.Nanoseconds); // to Mark
  store<i32>(event, Shape.Unparsed, EventHeader.Shape);
  return load<i32>(event, EventHeader.Tag);
}

export function dataOffsetOf(slab: i32): i32 {
  return load<i32>(slab, Slab.BufferOffset) + load<i32>(slab, Slab.Headroom);
}

export function eventAlloc(slab: i32, length: i32): i32 {
  const cache = inline.always(cacheOf(slab));
  let held = load<i32>(cache, SlabCache.Count);
  if (held == 0 && (held = refill(slab, cache, 1)) == 0) {
    atomic.add<i64>(slab, 1, Slab.Failures);
    return 0;
  }
  return inline.always(takeCached(cache, held, dataOffsetOf(slab), lengthsOf(length), self));
}

export function eventsAlloc(slab: i32, length: i32, list: i32, count: i32): i32 {
  const cache = inline.always(cacheOf(slab));
  const dataOffset = inline.always(dataOffsetOf(slab));
  const lengths = lengthsOf(length);
  const owner = self;
  let held = load<i32>(cache, SlabCache.Count);
  for (let i = 0; i < count;) {
    if (held == 0 && (held = refill(slab, cache, count - i)) == 0) {
      atomic.add<i64>(slab, 1, Slab.Failures);
      return i;
    }
    store<i32>(list + (i++ << 2), inline.always(takeCached(cache, held--, dataOffset, lengths, owner)));
    // Each turn of a loop costs a check for interrupts, so it takes four where it can.
    if (held < 3 || count - i < 3) continue;
    store<i32>(list + (i++ << 2), inline.always(takeCached(cache, held--, dataOffset, lengths, owner)));
    store<i32>(list + (i++ << 2), inline.always(takeCached(cache, held--, dataOffset, lengths, owner)));
    store<i32>(list + (i++ << 2), inline.always(takeCached(cache, held--, dataOffset, lengths, owner)));
  }
  return count;
}

/** Ends a step that has made `element` free, and spills the cache if that leaves it too full. */
function putCached(slab: i32, cache: i32, element: i32): void {
  const held = load<i32>(cache, SlabCache.Count);
  store<i32>(element, Owner.Free, EventHeader.Owner);
  store<i32>(cache + (held << 2), element, SlabCache.Entries);
  store<i32>(cache, held + 1, SlabCache.Count);

  const limit = load<i32>(cache, SlabCache.Limit);
  if (held >= limit) spill(slab, cache, min(limit, (limit >> 1) + 1));
}

export function eventFree(handle: i32): bool {
  if (!inline.always(heldBy(handle, self))) return false;
  const event = handle & addressMask;
  // Next and Base are read as one.
  if (load<i64>(event, EventHeader.Next) != 0 || atomic.load<i32>(event, EventHeader.Uses) != 0) {
    // The first segment goes last, since it is what says who owns the others.
    inline.always(freeAfter(event));
    segmentFree(event);
    return true;
  }
  const slab = load<i32>(event, EventHeader.Slab);
  const cache = inline.always(cacheOf(slab));
  // One step.
  store<i32>(event, inline.always(nextGeneration(handle)), EventHeader.Tag);
  inline.always(putCached(slab, cache, event));
  return true;
}

/** As if a timeout were freed and allocated again. Returns its new handle, or 0 if it is not this thread's. */
export function timeoutRenew(handle: i32): i32 {
  if (!inline.always(heldBy(handle, self))) return 0;
  const renewed = inline.always(nextGeneration(handle));
  store<i32>(handle & addressMask, renewed, EventHeader.Tag);
  store<i32>(handle & addressMask, 0, EventHeader.Mark);
  return renewed;
}

export function eventsFree(list: i32, count: i32): i32 {
  for (let i = 0; i < count;) {
    const handle = load<i32>(list + (i << 2));
    if (!inline.always(eventFree(handle))) return i;
    i++;
    i += inline.always(
      freeRun(load<i32>(handle & addressMask, EventHeader.Slab), list + (i << 2), count - i),
    );
  }
  return count;
}

/** The common case of `eventFree`, with all that is the same for a burst read once. Returns how many it freed. */
function freeRun(slab: i32, list: i32, count: i32): i32 {
  const cache = inline.always(cacheOf(slab));
  const before = load<i32>(cache, SlabCache.Count);
  const most = min(before + count, load<i32>(cache, SlabCache.Limit));
  const mask = addressMask;
  const size = arenaSize;
  const owner = self;
  let held = before;
  for (; held < most; list += 4) {
    const handle = load<i32>(list);
    const event = handle & mask;
    if (<u32>event >= size) break;
    const differences =
      (load<i32>(event, EventHeader.Tag) ^ handle) |
      (load<i32>(event, EventHeader.Owner) ^ owner) |
      (load<i32>(event, EventHeader.Slab) ^ slab) |
      atomic.load<i32>(event, EventHeader.Uses);
    // Next and Base are read as one.
    if (((<i64>differences) | load<i64>(event, EventHeader.Next)) != 0) break;
    // One step.
    store<i32>(event, inline.always(nextGeneration(handle, mask)), EventHeader.Tag);
    store<i32>(event, Owner.Free, EventHeader.Owner);
    store<i32>(cache + (held << 2), event, SlabCache.Entries);
    store<i32>(cache, ++held, SlabCache.Count);
  }
  return held - before;
}

export function freeAfter(last: i32): void {
  for (
    let segment = load<i32>(last, EventHeader.Next);
    segment != 0;
    segment = load<i32>(last, EventHeader.Next)
  ) {
    store<i32>(last, load<i32>(segment, EventHeader.Next), EventHeader.Next);
    segmentFree(segment);
  }
}

export function segmentFree(segment: i32): void {
  const base = load<i32>(segment, EventHeader.Base);
  if (base > 0) {
    const baseSlab = load<i32>(base, EventHeader.Slab);
    const baseCache = inline.always(cacheOf(baseSlab));
    // One step: stop using the other element's buffer.
    store<i32>(segment, NO_BASE, EventHeader.Base);
    if (inline.always(dropUse(base, Use.Buffer))) inline.always(putCached(baseSlab, baseCache, base));
  }
  const slab = load<i32>(segment, EventHeader.Slab);
  const cache = inline.always(cacheOf(slab));
  // One step. The header is settled first: once the use is dropped, another thread may recycle it.
  store<i32>(segment, inline.always(nextGeneration(load<i32>(segment, EventHeader.Tag))), EventHeader.Tag);
  store<i32>(segment, Owner.Storage, EventHeader.Owner);
  store<i64>(segment, 0, EventHeader.Next); // and Base
  if (inline.always(dropUse(segment, base == 0 ? Use.Whole : Use.Header))) {
    inline.always(putCached(slab, cache, segment));
  }
}

/** True if that was the element's last use. */
function dropUse(element: i32, use: i32): bool {
  const last = use - Use.Whole;
  // A sole user has nobody to race with, and saves the locked instruction.
  if (
    atomic.load<i32>(element, EventHeader.Uses) != last &&
    atomic.sub<i32>(element, use, EventHeader.Uses) != last
  ) {
    return false;
  }
  store<i32>(element, 0, EventHeader.Uses);
  return true;
}

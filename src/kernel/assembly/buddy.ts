// A buddy allocator (Knowlton) without locks or lists: one bitmap of free blocks for each order.
//
// A block and its buddy have neighbouring bits in one word, so a single CAS either takes the free
// buddy, to merge with it, or marks the block free. Two free buddies therefore never exist.
// A slab is the same with only order 0.
import { Format } from "../layout/arena";
import { Buddy, FreeMap } from "../layout/buddy";
import { self } from "./thread";

/** A search that fails while another thread splits or merges is repeated this often. */
const RETRIES = 200;
/** From this retry on, it first sleeps, in case that thread needs the core. */
const FIRST_SLEEP = 100;
const SLEEP_NS: i64 = 1_000_000;

function mapOf(pool: i32, order: i32): i32 {
  return pool + Buddy.Maps + order * FreeMap.Size;
}

function wordOf(map: i32, level: i32, bit: i32): i32 {
  return load<i32>(map + (level << 2), FreeMap.Levels) + ((bit >> 6) << 3);
}

function activityOf(pool: i32, thread: i32): i32 {
  return pool + Buddy.Activity + thread * Buddy.ActivityStride;
}

function noteActivity(pool: i32): void {
  const activity = activityOf(pool, self);
  store<i32>(activity, load<i32>(activity) + 1);
}

/** Makes sure that the levels above lead to `bit`, which is set in `level`. */
function announce(map: i32, level: i32, bit: i32): void {
  for (const top = load<i32>(map, FreeMap.Top); level < top;) {
    bit >>= 6;
    const word = wordOf(map, ++level, bit);
    const mask = (<i64>1) << bit;
    if ((atomic.load<i64>(word) & mask) == 0) atomic.or<i64>(word, mask);
  }
}

/** Takes the lowest free block of one order, or returns -1. Clears upper bits that lead nowhere. */
function take(map: i32): i32 {
  const top = load<i32>(map, FreeMap.Top);
  let level = top;
  let index = 0;
  while (true) {
    const word = wordOf(map, level, index << 6);
    const bits = atomic.load<i64>(word);
    if (bits == 0) {
      if (level == top) return -1;
      atomic.and<i64>(wordOf(map, level + 1, index), ~((<i64>1) << index));
      // A bit may have been set, and found itself announced, just before that.
      if (atomic.load<i64>(word) != 0) announce(map, level, index << 6);
      level = top;
      index = 0;
    } else if (level > 0) {
      index = (index << 6) + <i32>ctz(bits);
      level--;
    } else if (atomic.cmpxchg<i64>(word, bits, bits & (bits - 1)) == bits) {
      return (index << 6) + <i32>ctz(bits);
    }
  }
}

function takeAndSplit(pool: i32, order: i32): i32 {
  for (let from = order; from <= load<i32>(pool, Buddy.TopOrder); from++) {
    let block = take(mapOf(pool, from));
    if (block < 0) continue;
    while (from > order) {
      const map = mapOf(pool, --from);
      block <<= 1;
      atomic.or<i64>(wordOf(map, 0, block), (<i64>2) << block);
      announce(map, 0, block);
    }
    return block << order;
  }
  return -1;
}

/** A number that changes with every call that another thread makes; -1 while one is in a call. */
function othersActivity(pool: i32): i64 {
  let sum: i64 = 0;
  for (let thread = 1; thread < Format.MaxThreads; thread++) {
    const activity = atomic.load<u32>(activityOf(pool, thread));
    if (thread == self) continue;
    if (activity & 1) return -1;
    sum += activity;
  }
  return sum;
}

function search(pool: i32, order: i32): i32 {
  noteActivity(pool);
  const index = takeAndSplit(pool, order);
  noteActivity(pool);
  return index;
}

/** A block that is being split or merged is in no bitmap, so only an undisturbed search proves there is none. */
function searchUndisturbed(pool: i32, order: i32): i32 {
  for (let retry = 0; retry < RETRIES; retry++) {
    if (load<i32>(pool, Buddy.Units) - atomic.load<i32>(pool, Buddy.InUse) < 1 << order) break;
    const before = othersActivity(pool);
    const index = search(pool, order);
    if (index >= 0 || (before >= 0 && before == othersActivity(pool))) return index;
    const own = activityOf(pool, self);
    if (retry >= FIRST_SLEEP) atomic.wait<i32>(own, load<i32>(own), SLEEP_NS);
  }
  return -1;
}

export function blockAlloc(pool: i32, order: i32): i32 {
  let index = search(pool, order);
  if (index < 0 && (index = searchUndisturbed(pool, order)) < 0) {
    atomic.add<i64>(pool, 1, Buddy.Failures);
    return -1;
  }
  // One step.
  store<u8>(load<i32>(pool, Buddy.Orders) + index, order + 1);
  const inUse = atomic.add<i32>(pool, 1 << order, Buddy.InUse) + (1 << order);

  for (let peak = atomic.load<i32>(pool, Buddy.Peak); peak < inUse;) {
    peak = atomic.cmpxchg<i32>(pool, peak, inUse, Buddy.Peak);
  }
  return index;
}

export function blockFree(pool: i32, index: i32): bool {
  // One step. Of two threads that free the same block, only one finds its order.
  let order = <i32>atomic.xchg<u8>(load<i32>(pool, Buddy.Orders) + index, 0) - 1;
  if (order < 0) return false;
  atomic.sub<i32>(pool, 1 << order, Buddy.InUse);

  noteActivity(pool);
  const topOrder = load<i32>(pool, Buddy.TopOrder);
  while (true) {
    const map = mapOf(pool, order);
    const block = index >> order;
    const word = wordOf(map, 0, block);
    const bits = atomic.load<i64>(word);
    const buddy: i64 = order < topOrder ? bits & ((<i64>1) << (block ^ 1)) : 0;
    if (buddy != 0) {
      if (atomic.cmpxchg<i64>(word, bits, bits ^ buddy) == bits) order++;
    } else if (atomic.cmpxchg<i64>(word, bits, bits | ((<i64>1) << block)) == bits) {
      announce(map, 0, block);
      noteActivity(pool);
      return true;
    }
  }
}

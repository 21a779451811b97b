// A buddy allocator (Knowlton) without locks or lists: one bitmap of free blocks for each order.
//
// A block and its buddy have neighbouring bits in one word, so a single CAS either takes the free
// buddy, to merge with it, or marks the block free. Two free buddies therefore never exist.
// A slab is the same with only order 0.
import { Format } from "../layout/arena";
import { Buddy, BuddyWork, FreeMap } from "../layout/buddy";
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

function workOf(pool: i32, thread: i32): i32 {
  return pool + Buddy.Work + thread * BuddyWork.Size;
}

function noteActivity(work: i32): void {
  store<i32>(work, load<i32>(work, BuddyWork.Activity) + 1, BuddyWork.Activity);
}

/** Ends a step after which this thread has a block that no map lists. */
function hold(work: i32, index: i32, order: i32): void {
  store<i32>(work, index, BuddyWork.Index);
  store<i32>(work, order + 1, BuddyWork.Order);
}

function setOwner(pool: i32, index: i32, owner: i32): void {
  const owners = load<i32>(pool, Buddy.Owners);
  if (owners != 0) store<u8>(owners + index, owner);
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
function take(map: i32, work: i32, order: i32): i32 {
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
      const block = (index << 6) + <i32>ctz(bits);
      inline.always(hold(work, block << order, order));
      return block;
    }
  }
}

function takeAndSplit(pool: i32, work: i32, order: i32): i32 {
  for (let from = order; from <= load<i32>(pool, Buddy.TopOrder); from++) {
    let block = take(mapOf(pool, from), work, from);
    if (block < 0) continue;
    while (from > order) {
      const map = mapOf(pool, --from);
      block <<= 1;
      // One step.
      atomic.or<i64>(wordOf(map, 0, block), (<i64>2) << block);
      inline.always(hold(work, block << from, from));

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
    const activity = atomic.load<u32>(workOf(pool, thread), BuddyWork.Activity);
    if (thread == self) continue;
    if (activity & 1) return -1;
    sum += activity;
  }
  return sum;
}

function search(pool: i32, work: i32, order: i32): i32 {
  noteActivity(work);
  const index = takeAndSplit(pool, work, order);
  noteActivity(work);
  return index;
}

/** A block that is being split or merged is in no bitmap, so only an undisturbed search proves there is none. */
function searchUndisturbed(pool: i32, work: i32, order: i32): i32 {
  for (let retry = 0; retry < RETRIES; retry++) {
    if (load<i32>(pool, Buddy.Units) - atomic.load<i32>(pool, Buddy.InUse) < 1 << order) break;
    const before = othersActivity(pool);
    const index = search(pool, work, order);
    if (index >= 0 || (before >= 0 && before == othersActivity(pool))) return index;
    if (retry >= FIRST_SLEEP) atomic.wait<i32>(work, load<i32>(work), SLEEP_NS);
  }
  return -1;
}

export function blockAlloc(pool: i32, order: i32): i32 {
  const work = workOf(pool, self);
  let index = search(pool, work, order);
  if (index < 0 && (index = searchUndisturbed(pool, work, order)) < 0) {
    atomic.add<i64>(pool, 1, Buddy.Failures);
    return -1;
  }
  // One step.
  store<u8>(load<i32>(pool, Buddy.Orders) + index, order + 1);
  inline.always(setOwner(pool, index, self));
  store<i32>(work, 0, BuddyWork.Order);
  const inUse = atomic.add<i32>(pool, 1 << order, Buddy.InUse) + (1 << order);

  for (let peak = atomic.load<i32>(pool, Buddy.Peak); peak < inUse;) {
    peak = atomic.cmpxchg<i32>(pool, peak, inUse, Buddy.Peak);
  }
  return index;
}

export function blockFree(pool: i32, index: i32): bool {
  const work = workOf(pool, self);
  // One step. Of two threads that free the same block, only one finds its order.
  const order = <i32>atomic.xchg<u8>(load<i32>(pool, Buddy.Orders) + index, 0) - 1;
  if (order < 0) return false;
  inline.always(setOwner(pool, index, 0));
  inline.always(hold(work, index, order));
  inline.always(noteActivity(work));
  atomic.sub<i32>(pool, 1 << order, Buddy.InUse);

  inline.always(merge(pool, work, index, order));
  noteActivity(work);
  return true;
}

/** Lists the block that this thread holds as free, together with every buddy that is. */
function merge(pool: i32, work: i32, index: i32, order: i32): void {
  const topOrder = load<i32>(pool, Buddy.TopOrder);
  while (true) {
    const map = mapOf(pool, order);
    const block = index >> order;
    const word = wordOf(map, 0, block);
    const bits = atomic.load<i64>(word);
    const buddy: i64 = order < topOrder ? bits & ((<i64>1) << (block ^ 1)) : 0;
    // One step, either way.
    if (buddy != 0) {
      if (atomic.cmpxchg<i64>(word, bits, bits ^ buddy) == bits) inline.always(hold(work, index, ++order));
    } else if (atomic.cmpxchg<i64>(word, bits, bits | ((<i64>1) << block)) == bits) {
      store<i32>(work, 0, BuddyWork.Order);
      announce(map, 0, block);
      return;
    }
  }
}

/** Frees the block that a dead thread was splitting or merging, and announces what it may not have. */
export function buddyRecover(pool: i32): void {
  const work = workOf(pool, self);
  const order = load<i32>(work, BuddyWork.Order) - 1;
  if ((load<i32>(work, BuddyWork.Activity) & 1) == 0) {
    if (order < 0) return;
    noteActivity(work);
  }
  if (order >= 0) merge(pool, work, load<i32>(work, BuddyWork.Index), order);
  for (let each = 0; each <= load<i32>(pool, Buddy.TopOrder); each++) {
    const map = mapOf(pool, each);
    for (let block = 0; block < load<i32>(pool, Buddy.Units) >> each; block += 64)
      if (atomic.load<i64>(wordOf(map, 0, block)) != 0) announce(map, 0, block);
  }
  noteActivity(work);
}

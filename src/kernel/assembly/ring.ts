// A bounded ring of 32-bit words, after DPDK's rte_ring, changed so that no thread waits for another.
//
// A reader copies first and then moves Head; if another reader moved it meanwhile, the copy is thrown
// away. One of several writers claims slots, fills them and moves Tail. If an earlier claim is still
// being filled, it leaves its end position beside its first slot and returns, and whoever brings Tail
// up to that slot carries on past it (as in progress64's non-blocking rings).
import { RingEnd, RingFlag, RingHeader, RingStatus } from "../layout/ring";
import { copyWords } from "./bytes";
import { eventsTake } from "./event";
import { wake } from "./signal";

export const POSITION: i64 = i64.MAX_VALUE;

/** Address of the position that carries the closed bit. */
function gate(ring: i32): i32 {
  const claims = load<i32>(ring, RingHeader.Flags) & (RingFlag.ManyWriters | RingFlag.Records);
  return ring + (claims ? RingHeader.Claim : RingHeader.Tail);
}

function writePosition(end: i32, ring: i32): i64 {
  return load<i32>(ring, RingHeader.Flags) & RingFlag.ManyWriters
    ? atomic.load<i64>(ring, RingHeader.Claim)
    : load<i64>(end, RingEnd.Position);
}

/** Free space after `position`. Reads the readers' cache line only if what is known is too little. */
export function roomAfter(end: i32, ring: i32, position: i64, wanted: i32): i32 {
  const capacity = <i64>(load<i32>(ring, RingHeader.Capacity) - load<i32>(end, RingEnd.Withheld));
  let room = capacity - (position - load<i64>(end, RingEnd.Seen));
  if (room < wanted) {
    const head = atomic.load<i64>(ring, RingHeader.Head);
    store<i64>(end, head, RingEnd.Seen);
    room = capacity - (position - head);
  }
  return <i32>min<i64>(room, wanted);
}

export function ringRoom(end: i32, wanted: i32): i32 {
  const ring = load<i32>(end, RingEnd.Ring);
  const position = inline.always(writePosition(end, ring));
  // The position is read first: if it carries the closed bit, so does the second look.
  return ringClosed(ring) ? RingStatus.Closed : inline.always(roomAfter(end, ring, position, wanted));
}

export function ringPush(end: i32, from: i32, least: i32, most: i32): i32 {
  const ring = load<i32>(end, RingEnd.Ring);
  const capacity = load<i32>(ring, RingHeader.Capacity);
  const many = load<i32>(ring, RingHeader.Flags) & RingFlag.ManyWriters;
  const slots = ring + RingHeader.Slots;
  const first = load<i32>(end, RingEnd.First);
  const staged = from == 0;
  if (staged) from = end + RingEnd.Staged + (first << 2);
  while (true) {
    const position = inline.always(writePosition(end, ring));
    if (position < 0) return RingStatus.Closed;
    const count = inline.always(roomAfter(end, ring, position, most));
    if (count < least) return ringClosed(ring) ? RingStatus.Closed : 0;
    const next = position + count;
    const slot = (<i32>position) & (capacity - 1);
    const beforeWrap = min(count, capacity - slot);

    // One step: claim, copy, publish, unstage.
    if (many && atomic.cmpxchg<i64>(ring, position, next, RingHeader.Claim) != position) continue;
    inline.always(copyWords(slots + (slot << 2), from, beforeWrap));
    if (beforeWrap < count) memory.copy(slots, from + (beforeWrap << 2), (count - beforeWrap) << 2);
    const published = atomic.cmpxchg<i64>(ring, position, next, RingHeader.Tail) == position;
    if (!published) {
      if (!many) return RingStatus.Closed;
      atomic.store<i64>(slots + (capacity << 2) + (slot << 3), next);
    }
    store<i64>(end, next, RingEnd.Position);
    if (staged) store<i32>(end, first + count, RingEnd.First);

    if (many && !(published && atomic.load<i64>(ring, RingHeader.Claim) == next)) publishFinished(ring);
    inline.always(wake(ring + RingHeader.Items));
    return count;
  }
}

/** Moves Tail past every finished claim. A note from an earlier lap is never ahead of Tail. */
export function publishFinished(ring: i32): void {
  const capacity = load<i32>(ring, RingHeader.Capacity);
  const notes = ring + RingHeader.Slots + (capacity << 2);
  while (true) {
    const tail = atomic.load<i64>(ring, RingHeader.Tail);
    const next = atomic.load<i64>(notes + (((<i32>tail) & (capacity - 1)) << 3));
    if (next <= tail) return;
    atomic.cmpxchg<i64>(ring, tail, next, RingHeader.Tail);
  }
}

export function ringPop(end: i32, to: i32, least: i32, most: i32): i32 {
  const ring = load<i32>(end, RingEnd.Ring);
  const capacity = load<i32>(ring, RingHeader.Capacity);
  const flags = load<i32>(ring, RingHeader.Flags);
  const many = flags & RingFlag.ManyReaders;
  const slots = ring + RingHeader.Slots;
  // Events stop in the staging area until they are marked as this thread's.
  const staged = to == 0 || (flags & RingFlag.Events) != 0;
  const first = staged ? end + RingEnd.Staged : to;
  while (true) {
    const position = many ? atomic.load<i64>(ring, RingHeader.Head) : load<i64>(end, RingEnd.Position);
    let tail = load<i64>(end, RingEnd.Seen);
    if (tail - position < most) {
      tail = atomic.load<i64>(ring, RingHeader.Tail) & POSITION;
      store<i64>(end, tail, RingEnd.Seen);
    }
    const count = <i32>min<i64>(tail - position, most);
    if (count < least) return 0;
    const next = position + count;
    const slot = (<i32>position) & (capacity - 1);
    const beforeWrap = min(count, capacity - slot);

    inline.always(copyWords(first, slots + (slot << 2), beforeWrap));
    if (beforeWrap < count) memory.copy(first + (beforeWrap << 2), slots, (count - beforeWrap) << 2);
    // One step: release the slots, and record what this thread now answers for.
    if (!many) atomic.store<i64>(ring, next, RingHeader.Head);
    else if (atomic.cmpxchg<i64>(ring, position, next, RingHeader.Head) != position) continue;
    store<i64>(end, next, RingEnd.Position);
    if (staged) {
      store<i32>(end, 0, RingEnd.First);
      store<i32>(end, count, RingEnd.End);
      if (to != 0) inline.always(copyWords(to, first, count));
    } else {
      store<i32>(end, load<i32>(end, RingEnd.Taken) + count, RingEnd.Taken);
    }

    inline.always(wake(ring + RingHeader.Room));
    if (flags & RingFlag.Events) {
      eventsTake(first, count);
      store<i32>(end, 0, RingEnd.End);
    }
    return count;
  }
}

export function ringSize(ring: i32): i32 {
  const head = atomic.load<i64>(ring, RingHeader.Head);
  const tail = atomic.load<i64>(ring, RingHeader.Tail) & POSITION;
  return <i32>min<i64>(tail - head, load<i32>(ring, RingHeader.Capacity));
}

export function ringClose(ring: i32): void {
  atomic.or<i64>(gate(ring), ~POSITION);
  wake(ring + RingHeader.Items);
  wake(ring + RingHeader.Room);
}

export function ringClosed(ring: i32): bool {
  return atomic.load<i64>(gate(ring)) < 0;
}

export function ringFinished(ring: i32): bool {
  const last = atomic.load<i64>(gate(ring));
  return last < 0 && (atomic.load<i64>(ring, RingHeader.Tail) & POSITION) == (last & POSITION);
}

// A ring of variable-length records for one reader, after Agrona's ManyToOneRingBuffer.
//
// Writers claim space by CAS on Claim, and commit by storing the record's state, so none waits for
// another. The reader follows the states, and zeroes what it has read before giving it back.
import { RecordHeader, RecordState, RingEnd, RingHeader, RingStatus } from "../layout/ring";
import { POSITION, roomAfter } from "./ring";
import { wake } from "./signal";
import { self } from "./thread";

export function recordClaim(end: i32, length: i32): i32 {
  const ring = load<i32>(end, RingEnd.Ring);
  const capacity = load<i32>(ring, RingHeader.Capacity);
  const slots = ring + RingHeader.Slots;
  const span = (RecordHeader.Size + length + 7) & ~7;
  while (true) {
    const position = atomic.load<i64>(ring, RingHeader.Claim);
    if (position < 0) return RingStatus.Closed;
    const offset = (<i32>position) & (capacity - 1);
    const padding = offset + span > capacity ? capacity - offset : 0;
    const needed = padding + span;
    if (inline.always(roomAfter(end, ring, position, needed)) < needed) return RingStatus.None;
    const start = padding ? 0 : offset;

    // One step: claim the space and sign it.
    if (atomic.cmpxchg<i64>(ring, position, position + needed, RingHeader.Claim) != position) continue;
    store<i32>(slots + start, span, RecordHeader.Span);
    store<i32>(slots + start, -self, RecordHeader.State);
    store<i32>(end, start + RecordHeader.Size, RingEnd.End);
    if (padding) {
      store<i32>(slots + offset, padding, RecordHeader.Span);
      atomic.store<i32>(slots + offset, RecordState.Skip, RecordHeader.State);
    }
    return start + RecordHeader.Size;
  }
}

export function recordCommit(end: i32, state: i32): void {
  const ring = load<i32>(end, RingEnd.Ring);
  const offset = load<i32>(end, RingEnd.End);
  // One step.
  atomic.store<i32>(ring + RingHeader.Slots + offset - RecordHeader.Size, state, RecordHeader.State);
  store<i32>(end, 0, RingEnd.End);

  inline.always(wake(ring + RingHeader.Items));
}

export function recordNext(end: i32): i32 {
  const ring = load<i32>(end, RingEnd.Ring);
  const capacity = load<i32>(ring, RingHeader.Capacity);
  const slots = ring + RingHeader.Slots;
  while (true) {
    const position = load<i64>(end, RingEnd.Position);
    const head = load<i64>(ring, RingHeader.Head);
    // A whole lap read and not yet released: the next header is one already seen.
    if (position - head == capacity) return RingStatus.None;
    const offset = (<i32>position) & (capacity - 1);
    const state = atomic.load<i32>(slots + offset, RecordHeader.State);
    if (state <= RecordState.Unwritten) return RingStatus.None;
    store<i64>(end, position + load<i32>(slots + offset, RecordHeader.Span), RingEnd.Position);
    if (state != RecordState.Skip) return offset + RecordHeader.Size;
  }
}

export function recordRelease(end: i32): void {
  const ring = load<i32>(end, RingEnd.Ring);
  const capacity = load<i32>(ring, RingHeader.Capacity);
  const slots = ring + RingHeader.Slots;
  const position = load<i64>(end, RingEnd.Position);
  const head = load<i64>(ring, RingHeader.Head);
  if (position == head) return;
  const length = <i32>(position - head);
  const offset = (<i32>head) & (capacity - 1);
  const beforeWrap = min(length, capacity - offset);

  // One step: zero the space and give it back.
  memory.fill(slots + offset, 0, beforeWrap);
  if (beforeWrap < length) memory.fill(slots, 0, length - beforeWrap);
  atomic.store<i64>(ring, position, RingHeader.Head);

  inline.always(wake(ring + RingHeader.Room));
}

export function recordUsed(ring: i32): i32 {
  const head = atomic.load<i64>(ring, RingHeader.Head);
  const claim = atomic.load<i64>(ring, RingHeader.Claim) & POSITION;
  return <i32>min<i64>(claim - head, load<i32>(ring, RingHeader.Capacity));
}

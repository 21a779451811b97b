// Ownership of events as they enter and leave rings.
import { EventHeader, Owner } from "../layout/event";
import { addressMask, arenaSize, self } from "./thread";

/** Two loads, since one of 64 bits would stall behind a recent store to either half. */
export function heldAt(event: i32, handle: i32, holder: i32): bool {
  return ((load<i32>(event, EventHeader.Tag) ^ handle) | (load<i32>(event, EventHeader.Owner) ^ holder)) == 0;
}

export function heldBy(handle: i32, holder: i32): bool {
  const event = handle & addressMask;
  return <u32>event < arenaSize && inline.always(heldAt(event, handle, holder));
}

/** With the address bits set, the carry runs from the low generation bits to the high ones. */
export function nextGeneration(handle: i32, mask: i32 = addressMask): i32 {
  return (((handle | mask) + 1) & ~mask & i32.MAX_VALUE) | (handle & mask);
}

function give(handle: i32, holder: i32, mask: i32, size: u32): bool {
  const event = handle & mask;
  if (<u32>event >= size || !inline.always(heldAt(event, handle, holder))) return false;
  store<i32>(event, Owner.Queued, EventHeader.Owner);
  return true;
}

/** The address of the first word from `at` on that is not negative, or `end`. A pack has hundreds of those behind it. */
export function afterMarkers(at: i32, end: i32): i32 {
  for (; at + 64 <= end; at += 64) {
    const all = v128.and(
      v128.and(v128.load(at), v128.load(at, 16)),
      v128.and(v128.load(at, 32), v128.load(at, 48)),
    );
    if (i32x4.bitmask(all) != 15) break;
  }
  while (at + 16 <= end && i32x4.bitmask(v128.load(at)) == 15) at += 16;
  while (at < end && load<i32>(at) < 0) at += 4;
  return at;
}

/** Negative words name no event. Only the pipeline, which sends as `Owner.Sent`, may queue them. */
export function eventsGive(list: i32, count: i32, holder: i32): i32 {
  const mask = addressMask;
  const size = arenaSize;
  let i = 0;
  // Four at a time, as in `eventsTake`. Whatever stops that is left to the second loop.
  for (; i + 4 <= count; i++) {
    if (!inline.always(give(load<i32>(list + (i << 2)), holder, mask, size))) break;
    if (!inline.always(give(load<i32>(list + (++i << 2)), holder, mask, size))) break;
    if (!inline.always(give(load<i32>(list + (++i << 2)), holder, mask, size))) break;
    if (!inline.always(give(load<i32>(list + (++i << 2)), holder, mask, size))) break;
  }
  for (; i < count; i++) {
    const handle = load<i32>(list + (i << 2));
    if (handle < 0 && holder != self) {
      i = ((inline.always(afterMarkers(list + (i << 2), list + (count << 2))) - list) >> 2) - 1;
    } else if (!inline.always(give(handle, holder, mask, size))) {
      eventsTake(list, i);
      return i;
    }
  }
  return count;
}

export function eventsTake(list: i32, count: i32): void {
  const mask = addressMask;
  const owner = self;
  const end = list + (count << 2);
  // Four at a time, as long as none is negative: each turn of a loop costs a check for interrupts.
  for (; list + 16 <= end; list += 16) {
    const handles = v128.load(list);
    if (i32x4.bitmask(handles) != 0) break;
    store<i32>(load<i32>(list) & mask, owner, EventHeader.Owner);
    store<i32>(load<i32>(list, 4) & mask, owner, EventHeader.Owner);
    store<i32>(load<i32>(list, 8) & mask, owner, EventHeader.Owner);
    store<i32>(load<i32>(list, 12) & mask, owner, EventHeader.Owner);
  }
  while (list < end) {
    const handle = load<i32>(list);
    if (handle >= 0) store<i32>(handle & mask, owner, EventHeader.Owner);
    list = handle >= 0 ? list + 4 : inline.always(afterMarkers(list, end));
  }
}

// Ownership of events as they enter and leave rings.
import { EventHeader, Owner } from "../layout/event";
import { addressMask, arenaSize, self } from "./thread";

export function heldBy(handle: i32, holder: i32): bool {
  const event = handle & addressMask;
  return (
    <u32>event < arenaSize && load<u64>(event, EventHeader.Tag) == (((<u64>holder) << 32) | (<u32>handle))
  );
}

/** With the address bits set, the carry runs from the low generation bits to the high ones. */
export function nextGeneration(handle: i32): i32 {
  const mask = addressMask;
  return (((handle | mask) + 1) & ~mask & i32.MAX_VALUE) | (handle & mask);
}

/** Negative words name no event. Only the pipeline, which sends as `Owner.Sent`, may queue them. */
export function eventsGive(list: i32, count: i32, holder: i32): i32 {
  for (let i = 0; i < count; i++) {
    const handle = load<i32>(list + (i << 2));
    if (inline.always(heldBy(handle, holder))) {
      store<i32>(handle & addressMask, Owner.Queued, EventHeader.Owner);
    } else if (handle >= 0 || holder == self) {
      eventsTake(list, i);
      return i;
    }
  }
  return count;
}

export function eventsTake(list: i32, count: i32): void {
  const mask = addressMask;
  const owner = self;
  for (const end = list + (count << 2); list < end; list += 4) {
    const handle = load<i32>(list);
    if (handle >= 0) store<i32>(handle & mask, owner, EventHeader.Owner);
  }
}

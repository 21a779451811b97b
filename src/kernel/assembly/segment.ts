// The changes to segments after which every use count must still match the segments that exist.
import { EventHeader } from "../layout/event";
import { nextGeneration } from "./event";

export function baseOf(segment: i32): i32 {
  const base = load<i32>(segment, EventHeader.Base);
  return select(base, segment, base != 0);
}

function swapField(a: i32, b: i32, field: i32): void {
  const value = load<i32>(a + field);
  store<i32>(a + field, load<i32>(b + field));
  store<i32>(b + field, value);
}

export function segmentSwap(a: i32, b: i32): void {
  // One step.
  const baseOfA = inline.always(baseOf(a));
  const baseOfB = inline.always(baseOf(b));
  store<i32>(a, baseOfB == a ? 0 : baseOfB, EventHeader.Base);
  store<i32>(b, baseOfA == b ? 0 : baseOfA, EventHeader.Base);
  inline.always(swapField(a, b, EventHeader.Data));
  inline.always(swapField(a, b, EventHeader.SegmentLength));
  // A shape is of a whole packet, so it does not move with the bytes.
  const sharedFrom = max(load<i32>(a, EventHeader.SharedFrom), 0);
  store<i32>(a, max(load<i32>(b, EventHeader.SharedFrom), 0), EventHeader.SharedFrom);
  store<i32>(b, sharedFrom, EventHeader.SharedFrom);
}

export function segmentJoin(head: i32, event: i32): i32 {
  let last = event;
  for (let next = load<i32>(event, EventHeader.Next); next != 0; next = load<i32>(next, EventHeader.Next)) {
    store<i32>(next, -head, EventHeader.Owner);
    last = next;
  }
  store<i32>(event, inline.always(nextGeneration(load<i32>(event, EventHeader.Tag))), EventHeader.Tag);
  store<i32>(event, -head, EventHeader.Owner);
  return last;
}

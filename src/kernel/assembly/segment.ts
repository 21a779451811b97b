// The changes to segments after which every use count must still match the segments that exist.
import { EventHeader, Use } from "../layout/event";
import { nextGeneration } from "./event";

function baseOf(segment: i32): i32 {
  const base = load<i32>(segment, EventHeader.Base);
  return select(base, segment, base != 0);
}

export function segmentShare(segment: i32, source: i32, offset: i32): void {
  const base = inline.always(baseOf(source));
  const from = load<i32>(source, EventHeader.Data) + offset;
  // One step.
  const wasShared = atomic.add<i32>(base, Use.Buffer, EventHeader.Uses) + Use.Whole >= 2 * Use.Buffer;
  store<i32>(
    source,
    wasShared ? min(from, load<i32>(source, EventHeader.SharedFrom)) : from,
    EventHeader.SharedFrom,
  );
  store<i32>(segment, from, EventHeader.Data);
  store<i32>(segment, load<i32>(source, EventHeader.SegmentLength) - offset, EventHeader.SegmentLength);
  store<i32>(segment, base, EventHeader.Base);
  store<i32>(segment, Use.Header - Use.Whole, EventHeader.Uses);
  store<i32>(segment, 0, EventHeader.SharedFrom);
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
  inline.always(swapField(a, b, EventHeader.SharedFrom));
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

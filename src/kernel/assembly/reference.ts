// Segments over bytes that another packet holds.
import { EventHeader, HeaderRefusal, Use } from "../layout/event";
import { Slab } from "../layout/slab";
import { nextGeneration } from "./event";
import { eventAlloc, eventFree, freeAfter } from "./pool";
import { baseOf } from "./segment";
import { addressMask } from "./thread";

/** Makes a new element a segment over `source`'s bytes from `offset` on, and returns how many that is. */
function share(segment: i32, source: i32, offset: i32): i32 {
  const base = inline.always(baseOf(source));
  const from = load<i32>(source, EventHeader.Data) + offset;
  const size = load<i32>(source, EventHeader.SegmentLength) - offset;
  // One step.
  const wasShared = atomic.add<i32>(base, Use.Buffer, EventHeader.Uses) + Use.Whole >= 2 * Use.Buffer;
  store<i32>(
    source,
    wasShared ? min(from, load<i32>(source, EventHeader.SharedFrom)) : from,
    EventHeader.SharedFrom,
  );
  store<i32>(segment, from, EventHeader.Data);
  store<i32>(segment, size, EventHeader.SegmentLength);
  store<i32>(segment, base, EventHeader.Base);
  store<i32>(segment, Use.Header - Use.Whole, EventHeader.Uses);
  store<i32>(segment, 0, EventHeader.SharedFrom);
  return size;
}

/** Adds to `head` segments over the bytes of `source`'s chain from `offset` on; or, if they run out, none. */
function appendShared(slab: i32, head: i32, source: i32, offset: i32): bool {
  let oldLast = head;
  while (load<i32>(oldLast, EventHeader.Next) != 0) oldLast = load<i32>(oldLast, EventHeader.Next);
  let length = load<i32>(head, EventHeader.Length);
  for (let last = oldLast; source != 0; source = load<i32>(source, EventHeader.Next)) {
    const size = load<i32>(source, EventHeader.SegmentLength);
    if (offset < size) {
      const segment = inline.always(eventAlloc(slab, 0)) & addressMask;
      if (segment == 0) {
        freeAfter(oldLast);
        return false;
      }
      length += inline.always(share(segment, source, offset));
      store<i32>(segment, -head, EventHeader.Owner);
      store<i32>(last, segment, EventHeader.Next);
      last = segment;
    }
    offset = max(0, offset - size);
  }
  store<i32>(head, length, EventHeader.Length);
  return true;
}

function copyCaptureFields(to: i32, from: i32): void {
  v128.store(to, v128.load(from, EventHeader.Seconds), EventHeader.Seconds); // to Missing
  store<u16>(to, load<u16>(from, EventHeader.Interface), EventHeader.Interface);
}

export function referenceNew(slab: i32, event: i32, offset: i32): i32 {
  const handle = eventAlloc(slab, 0);
  if (handle == 0) return 0;
  const head = handle & addressMask;
  if (offset < 0) store<i32>(head, share(head, event, 0), EventHeader.Length);
  if (!appendShared(slab, head, offset < 0 ? load<i32>(event, EventHeader.Next) : event, max(offset, 0))) {
    eventFree(handle);
    return 0;
  }
  copyCaptureFields(head, event);
  store<i64>(head, load<i64>(event, EventHeader.Interface), EventHeader.Interface); // and LinkType and Mark
  return handle;
}

/** Whether two packets have bytes in the same buffer. */
function overlaps(a: i32, b: i32): bool {
  for (; a != 0; a = load<i32>(a, EventHeader.Next)) {
    const base = inline.always(baseOf(a));
    for (let other = b; other != 0; other = load<i32>(other, EventHeader.Next)) {
      if (inline.always(baseOf(other)) == base) return true;
    }
  }
  return false;
}

export function referenceBehind(slab: i32, event: i32, offset: i32, header: i32, maxLength: i32): i32 {
  if (load<i32>(load<i32>(header, EventHeader.Slab), Slab.Pool) != load<i32>(slab, Slab.Pool))
    return HeaderRefusal.WrongPool;
  if (inline.always(overlaps(header, event))) return HeaderRefusal.Circular;
  if (load<i32>(header, EventHeader.Length) > maxLength - (load<i32>(event, EventHeader.Length) - offset))
    return HeaderRefusal.TooLong;
  if (!inline.always(appendShared(slab, header, event, offset))) return 0;
  inline.always(copyCaptureFields(header, event));
  store<i32>(header, max(load<i32>(header, EventHeader.Shape), 0), EventHeader.Shape);
  const handle = inline.always(nextGeneration(load<i32>(header, EventHeader.Tag)));
  store<i32>(header, handle, EventHeader.Tag);
  return handle;
}

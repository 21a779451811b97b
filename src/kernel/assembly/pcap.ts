// The common records of a pcap file. Reading them here takes a third of the time, and no warming up.
import { ThreadEntry } from "../layout/arena";
import { EventHeader } from "../layout/event";
import { eventAlloc } from "./pool";
import { addressMask, self, threadEntry } from "./thread";

const enum Record {
  Seconds = 0,
  Ticks = 4,
  Length = 8,
  WireLength = 12,
  Size = 16,
}

export function pcapRead(
  at: i32,
  limit: i32,
  end: i32,
  list: i32,
  most: i32,
  slab: i32,
  longest: u32,
  linkType: i32,
  nanosecondsPerTick: i32,
): i32 {
  let count = 0;
  for (; count < most && at < limit && at + Record.Size <= end; count++) {
    const length = load<i32>(at, Record.Length);
    const wireLength = load<i32>(at, Record.WireLength);
    const nanoseconds = <u64>load<u32>(at, Record.Ticks) * <u64>nanosecondsPerTick;
    if (
      <u32>length > longest ||
      length > end - at - Record.Size ||
      wireLength < 0 ||
      nanoseconds >= 1_000_000_000
    )
      break;
    const handle = inline.always(eventAlloc(slab, length));
    if (handle == 0) break;
    const event = handle & addressMask;
    memory.copy(load<i32>(event, EventHeader.Data), at + Record.Size, length);
    store<f64>(event, <f64>load<u32>(at, Record.Seconds), EventHeader.Seconds);
    store<i32>(event, <i32>nanoseconds, EventHeader.Nanoseconds);
    store<i32>(event, wireLength - length, EventHeader.Missing);
    store<u16>(event, linkType, EventHeader.LinkType);
    store<i32>(list + (count << 2), handle);
    at += Record.Size + length;
  }
  store<i32>(threadEntry(self), at, ThreadEntry.Scratch);
  return count;
}

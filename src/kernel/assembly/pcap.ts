// The common records of a pcap file. Reading them here takes a third of the time, and no warming up.
import { ThreadEntry } from "../layout/arena";
import { EventHeader } from "../layout/event";
import { PcapRecord } from "../layout/pcap";
import { Plain } from "../layout/shape";
import { IPV4_WITHOUT_OPTIONS, TCP, UDP } from "./burst";
import { eventAlloc } from "./pool";
import { addressMask, self, threadEntry } from "./thread";

/** Ethernet, IPv4 without options, and the longest header of TCP end within so many bytes. */
const PLAIN_HEADERS = 96;

function startsPlain(frame: i32): bool {
  const proto = load<u8>(frame, Plain.Ttl + 1);
  return (load<i32>(frame, Plain.Type) & 0xffffff) == IPV4_WITHOUT_OPTIONS && (proto == TCP || proto == UDP);
}

/** Whether the record at `at` is whole, and needs no closer look. The twin of `isUsual` in pktio/capture/pcap-reader.ts. */
function isUsual(at: i32, end: i32, length: i32, longest: u32, ticksPerSecond: u32): bool {
  const wireLength = load<i32>(at, PcapRecord.WireLength);
  return (
    <u32>(length - 1) < longest &&
    length <= end - at - PcapRecord.Size &&
    wireLength >= length &&
    wireLength <= PcapRecord.LongestUsual &&
    load<u32>(at, PcapRecord.Ticks) < ticksPerSecond
  );
}

/** `memory.copy` is a call into V8, which takes longer than a short frame does. */
function copyFrame(to: i32, from: i32, length: i32): void {
  if (length < 32 || length > 128) {
    memory.copy(to, from, length);
    return;
  }
  const last = length - 32;
  for (let at = 0; at < last; at += 32) {
    v128.store(to + at, v128.load(from + at));
    v128.store(to + at, v128.load(from + at, 16), 16);
  }
  v128.store(to + last, v128.load(from + last));
  v128.store(to + last, v128.load(from + last, 16), 16);
}

export function pcapPass(at: i32, limit: i32, end: i32, longest: u32, nanosecondsPerTick: i32): i32 {
  const ticksPerSecond = 1_000_000_000 / nanosecondsPerTick;
  limit = min(limit, end - PcapRecord.Size);
  while (at < limit) {
    const length = load<i32>(at, PcapRecord.Length);
    // Through records of one length, the next place is known without waiting for a load.
    do {
      if (!inline.always(isUsual(at, end, length, longest, ticksPerSecond))) return at;
      at += PcapRecord.Size + length;
    } while (at < limit && load<i32>(at, PcapRecord.Length) == length);
  }
  return at;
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
  skipsPayloads: bool,
): i32 {
  const ticksPerSecond = 1_000_000_000 / nanosecondsPerTick;
  let count = 0;
  for (; count < most && at < limit && at + PcapRecord.Size <= end; count++) {
    const length = load<i32>(at, PcapRecord.Length);
    if (!inline.always(isUsual(at, end, length, longest, ticksPerSecond))) break;
    const handle = inline.always(eventAlloc(slab, length));
    if (handle == 0) break;
    const event = handle & addressMask;
    const frame = at + PcapRecord.Size;
    const skips = skipsPayloads && length > PLAIN_HEADERS && inline.always(startsPlain(frame));
    inline.always(copyFrame(load<i32>(event, EventHeader.Data), frame, skips ? PLAIN_HEADERS : length));
    store<f64>(event, <f64>load<u32>(at, PcapRecord.Seconds), EventHeader.Seconds);
    store<i32>(event, load<i32>(at, PcapRecord.Ticks) * nanosecondsPerTick, EventHeader.Nanoseconds);
    store<i32>(event, load<i32>(at, PcapRecord.WireLength) - length, EventHeader.Missing);
    store<u16>(event, linkType, EventHeader.LinkType);
    store<i32>(list + (count << 2), handle);
    at += PcapRecord.Size + length;
  }
  store<i32>(threadEntry(self), at, ThreadEntry.Scratch);
  return count;
}

// Typed messages: a record's tag in eight bytes, and then its fields.
import { Block } from "../layout/arena";
import { EventHeader } from "../layout/event";
import { PoolHeader, Slab, SlabCache } from "../layout/slab";
import { dataOffsetOf, lengthsOf, takeCached } from "./pool";
import { cacheOf, refill } from "./slab";
import { addressMask } from "./thread";

/** Up to this length, a loop clears faster than `memory.fill` starts. */
const SHORT = 260;

function writeBlank(data: i32, length: i32, tag: i32): void {
  const zero = i32x4.splat(0);
  if (length < 16 || length > SHORT) {
    memory.fill(data, 0, length);
  } else {
    for (let at = length - 16; at > 64; at -= 16) v128.store(data + at, zero);
    // Those that would pass the end clear the last 16 bytes again.
    v128.store(data + min(64, length - 16), zero);
    v128.store(data + min(48, length - 16), zero);
    v128.store(data + min(32, length - 16), zero);
    v128.store(data + min(16, length - 16), zero);
    v128.store(data, zero);
  }
  store<i32>(data, tag);
}

export function messageBlank(handle: i32, length: i32, tag: i32): void {
  const event = handle & addressMask;
  store<i32>(event, length, EventHeader.Length);
  store<i32>(event, length, EventHeader.SegmentLength);
  writeBlank(load<i32>(event, EventHeader.Data), length, tag);
}

export function messagesBlank(list: i32, count: i32, length: i32, tag: i32): void {
  const mask = addressMask;
  for (const end = list + (count << 2); list < end; list += 4)
    inline.always(writeBlank(load<i32>(load<i32>(list) & mask, EventHeader.Data), length, tag));
}

export function messageAlloc(slab: i32, serial: i32, thread: i32, length: i32, tag: i32): i32 {
  if (thread < 0 || load<i32>(slab - PoolHeader.Slabs - Block.Body, Block.Serial) != serial) return 0;
  let cache = load<i32>(slab + (thread << 2), Slab.CacheOf);
  if (cache <= 0) cache = cacheOf(slab);
  let held = load<i32>(cache, SlabCache.Count);
  if (held == 0 && (held = refill(slab, cache, 1)) == 0) return 0;
  const event = load<i32>(cache + ((held - 1) << 2), SlabCache.Entries);
  const dataOffset = inline.always(dataOffsetOf(slab));
  const handle = inline.always(takeCached(cache, held, dataOffset, lengthsOf(length), thread));
  inline.always(writeBlank(event + dataOffset, length, tag));
  return handle;
}

export function messagesAre(list: i32, count: i32, length: i32, tag: i32): bool {
  const mask = addressMask;
  let differences = 0;
  for (const end = list + (count << 2); list < end; list += 4) {
    const event = load<i32>(list) & mask;
    const data = load<i32>(event, EventHeader.Data);
    const held = load<i32>(event, EventHeader.SegmentLength);
    if (held < 4) return false;
    const further = data + min(held - 1, 64);
    const first = load<i32>(data);
    const byte = load<u8>(further);
    differences |= (held ^ length) | (first ^ tag) | (data & 7);
    // Writing back what is there makes the lines this core's own, so that a handler's writes need not wait for that.
    store<i32>(data, first);
    store<u8>(further, byte);
  }
  return differences == 0;
}

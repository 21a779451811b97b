// Packs of messages, which pool/packs.ts explains.
import { EventHeader, Tag } from "../layout/event";
import { SlabCache } from "../layout/slab";
import { afterMarkers } from "./event";
import { dataOffsetOf, eventFree, lengthsOf, takeCached } from "./pool";
import { cacheOf, refill } from "./slab";
import { addressMask, self } from "./thread";

export function packAlloc(slab: i32, rows: i32, stride: i32): i32 {
  const cache = cacheOf(slab);
  const dataOffset = dataOffsetOf(slab);
  const lengths = lengthsOf(rows * stride);
  let held = load<i32>(cache, SlabCache.Count);
  if (held == 0 && (held = refill(slab, cache, 1)) == 0) return 0;
  // One step.
  const pack = inline.always(takeCached(cache, held, dataOffset, lengths, self));
  store<i32>(pack & addressMask, rows, EventHeader.Rows);

  memory.fill((pack & addressMask) + dataOffset, 0, rows * stride);
  return pack;
}

export function packOpen(pack: i32, slab: i32, list: i32, length: i32, tag: i32): bool {
  const event = pack & addressMask;
  const cache = cacheOf(slab);
  const dataOffset = dataOffsetOf(slab);
  const lengths = lengthsOf(length);
  const size = length - Tag.Size;
  const stride = (size + 7) & ~7;
  for (let row = load<i32>(event, EventHeader.Rows) - 1; row >= 0; row--) {
    let held = load<i32>(cache, SlabCache.Count);
    if (held == 0 && (held = refill(slab, cache, row + 1)) == 0) return false;
    // One step, so that the message is counted either in the pack or by itself.
    const handle = inline.always(takeCached(cache, held, dataOffset, lengths, self));
    store<i32>(event, row, EventHeader.Rows);
    store<i32>(list + (row << 2), handle);

    const data = (handle & addressMask) + dataOffset;
    store<i64>(data, <u32>tag);
    memory.copy(data + Tag.Size, load<i32>(event, EventHeader.Data) + row * stride, size);
  }
  return eventFree(pack);
}

export function packSend(pack: i32, to: i32, mark: i32, counter: i32): void {
  const event = pack & addressMask;
  const rows = load<i32>(event, EventHeader.Rows);
  memory.fill(to, 0xff, rows << 2);
  // One step.
  store<i32>(event, mark, EventHeader.Owner);
  store<i32>(counter, load<i32>(counter) + rows);
  store<i32>(to, pack);
}

export function paddingClear(list: i32, count: i32): i32 {
  const bytes = afterMarkers(list, list + (count << 2)) - list;
  memory.fill(list, 0, bytes);
  return bytes >> 2;
}

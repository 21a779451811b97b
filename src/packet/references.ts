// Packets that share another's bytes.
import { EventHeader } from "../kernel/index.js";
import { type PacketHandle, type PacketPool, packetPoolOf, poolAddressOf } from "../pool/index.js";
import { type Arena, RingwayError } from "../shm/index.js";
import * as chain from "./segments.js";

/** Adds to `head` segments over the bytes of `source`'s chain from `offset` on. False if they run out. */
function appendShared(pool: PacketPool, head: number, source: number, offset: number): boolean {
  const { arena } = pool;
  for (let last = chain.lastSegment(arena, head); source !== 0; source = chain.next(arena, source)) {
    const size = chain.sizeOf(arena, source);
    if (offset < size) {
      const segment = pool.allocReference();
      if (segment === 0) return false;
      arena.kernel.segmentShare(segment, source, offset);
      chain.set(arena, last, EventHeader.Next, arena.kernel.segmentJoin(head, segment));
      arena.words[(head + EventHeader.Length) >> 2] += size - offset;
      last = segment;
    }
    offset = Math.max(0, offset - size);
  }
  return true;
}

/** As `appendShared`, for a new `head`, which is freed on failure. */
function complete(
  pool: PacketPool,
  head: number,
  event: number,
  source: number,
  offset: number,
): PacketHandle | undefined {
  const { arena } = pool;
  const handle = chain.get(arena, head, EventHeader.Tag) as PacketHandle;
  if (!appendShared(pool, head, source, offset)) {
    pool.free(handle);
    return undefined;
  }
  chain.copyMetadata(arena, head, event);
  return handle;
}

function segmentedPoolOf(arena: Arena, event: number): PacketPool {
  const pool = packetPoolOf(arena, event);
  if (!pool.parameters.unsegmented) return pool;
  throw new RingwayError("ERR_INVALID_STATE", pool.name, "an unsegmented pool has static references only");
}

export function staticReference(arena: Arena, event: number): PacketHandle | undefined {
  const pool = packetPoolOf(arena, event);
  const head = pool.allocReference();
  if (head === 0) return undefined;
  arena.kernel.segmentShare(head, event, 0);
  chain.set(arena, head, EventHeader.Length, chain.sizeOf(arena, event));
  return complete(pool, head, event, chain.next(arena, event), 0);
}

export function dynamicReference(arena: Arena, event: number, offset: number): PacketHandle | undefined {
  const pool = segmentedPoolOf(arena, event);
  const head = pool.allocReference();
  return head === 0 ? undefined : complete(pool, head, event, event, offset);
}

export function referenceBehind(
  arena: Arena,
  event: number,
  offset: number,
  header: number,
): PacketHandle | undefined {
  const pool = segmentedPoolOf(arena, event);
  if (poolAddressOf(arena, header) !== pool.address) {
    throw new RingwayError("ERR_WRONG_POOL", pool.name, "the header comes from another pool than the packet");
  }
  if (header === event || overlaps(arena, header, event)) {
    throw new RingwayError(
      "ERR_CIRCULAR",
      pool.name,
      "the header is the packet itself, or shares bytes with it",
    );
  }
  const headerLength = chain.get(arena, header, EventHeader.Length);
  pool.checkLength(headerLength + chain.get(arena, event, EventHeader.Length) - offset);
  if (!appendShared(pool, header, event, offset)) {
    chain.dropTail(arena, header, headerLength);
    return undefined;
  }
  const { view } = arena;
  const linkType = view.getUint16(header + EventHeader.LinkType, true);
  const mark = chain.get(arena, header, EventHeader.Mark);
  chain.copyMetadata(arena, header, event);
  view.setUint16(header + EventHeader.LinkType, linkType, true);
  chain.set(arena, header, EventHeader.Mark, mark);
  return arena.kernel.eventRenew(header) as PacketHandle;
}

/** Whether two packets have bytes in the same buffer. */
function overlaps(arena: Arena, a: number, b: number): boolean {
  for (; a !== 0; a = chain.next(arena, a)) {
    if (!chain.sharesBuffer(arena, a)) continue;
    for (let other = b; other !== 0; other = chain.next(arena, other)) {
      if (chain.baseOf(arena, other) === chain.baseOf(arena, a)) return true;
    }
  }
  return false;
}

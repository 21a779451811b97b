// Packets that share another's bytes.
import { EventHeader } from "../kernel/index.js";
import { type PacketHandle, type PacketPool, packetPoolOf, poolAddressOf } from "../pool/index.js";
import { type Arena, RingwayError } from "../shm/index.js";
import * as chain from "./segments.js";

const STATIC = -1;

function orNone(handle: number): PacketHandle | undefined {
  return handle === 0 ? undefined : (handle as PacketHandle);
}

function segmentedPoolOf(arena: Arena, event: number): PacketPool {
  const pool = packetPoolOf(arena, event);
  if (!pool.parameters.unsegmented) return pool;
  throw new RingwayError("ERR_INVALID_STATE", pool.name, "an unsegmented pool has static references only");
}

export function staticReference(arena: Arena, event: number): PacketHandle | undefined {
  return orNone(arena.kernel.referenceNew(packetPoolOf(arena, event).referenceSlab, event, STATIC));
}

export function dynamicReference(arena: Arena, event: number, offset: number): PacketHandle | undefined {
  return orNone(arena.kernel.referenceNew(segmentedPoolOf(arena, event).referenceSlab, event, offset));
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
  pool.checkLength(
    chain.get(arena, header, EventHeader.Length) + chain.get(arena, event, EventHeader.Length) - offset,
  );
  return orNone(arena.kernel.referenceBehind(pool.referenceSlab, event, offset, header));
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

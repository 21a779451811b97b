// Packets that share another's bytes.
import { EventHeader, HeaderRefusal } from "../kernel/index.js";
import { type PacketHandle, type PacketPool, packetPoolOf } from "../pool/index.js";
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
  return orNone(arena.changeEvents().referenceNew(packetPoolOf(arena, event).referenceSlab, event, STATIC));
}

export function dynamicReference(arena: Arena, event: number, offset: number): PacketHandle | undefined {
  return orNone(
    arena.changeEvents().referenceNew(segmentedPoolOf(arena, event).referenceSlab, event, offset),
  );
}

export function referenceBehind(
  arena: Arena,
  event: number,
  offset: number,
  header: number,
): PacketHandle | undefined {
  const pool = segmentedPoolOf(arena, event);
  const made = arena
    .changeEvents()
    .referenceBehind(pool.referenceSlab, event, offset, header, pool.parameters.maxLen);
  if (made < 0) refuseHeader(pool, made, header, chain.get(arena, event, EventHeader.Length) - offset);
  return orNone(made);
}

function refuseHeader(pool: PacketPool, refusal: HeaderRefusal, header: number, sharedLength: number): never {
  if (refusal === HeaderRefusal.TooLong)
    pool.checkLength(chain.get(pool.arena, header, EventHeader.Length) + sharedLength);
  throw refusal === HeaderRefusal.WrongPool
    ? new RingwayError("ERR_WRONG_POOL", pool.name, "the header comes from another pool than the packet")
    : new RingwayError("ERR_CIRCULAR", pool.name, "the header is the packet itself, or shares bytes with it");
}

// The four kinds of event pool. They differ in the parameters they take and the handles they give.
import { ArenaHeader, EventHeader, EventKind, PoolHeader, Slab, TimeoutBody } from "../kernel/index.js";
import { type Arena, checkOptions, type EventHandle, type Located, objectAt } from "../shm/index.js";
import { releaseAnnexes } from "./annexes.js";
import { EventPool, openPool } from "./event-pool.js";
import { createPool } from "./format.js";
import { PACK_SLABS } from "./packs.js";
import {
  type BufferPoolOptions,
  COMMON_OPTIONS,
  type MessagePoolOptions,
  type PacketPoolOptions,
  type PoolOptions,
  resolveParameters,
} from "./parameters.js";

/** The integer that names a buffer. A `BufferView` reads and writes it. */
export type BufferHandle = EventHandle<"buffer">;
/** The integer that names a packet. A `Packet` reads and writes it. */
export type PacketHandle = EventHandle<"packet">;
/** The integer that names a timeout. A `Timeout` reads it. */
export type TimeoutHandle = EventHandle<"timeout">;
/** The integer that names a message. A `Message`, or a record's view, reads and writes it. */
export type MessageHandle = EventHandle<"message">;

const BUFFER_OPTIONS = [...COMMON_OPTIONS, "len", "align"];
export const MESSAGE_OPTIONS = [...BUFFER_OPTIONS, "headroom"];
const PACKET_OPTIONS = [
  ...MESSAGE_OPTIONS,
  "classes",
  "maxLen",
  "segLen",
  "firstSegLen",
  "unsegmented",
  "references",
];

function create(
  arena: Arena,
  name: string,
  kind: EventKind,
  options: PacketPoolOptions,
  hasPacks = false,
): Located {
  return createPool(
    arena,
    name,
    kind,
    resolveParameters(name, options, kind === EventKind.Packet),
    options.initUserArea,
    hasPacks ? PACK_SLABS : [],
  );
}

/** Plain blocks of bytes. */
export class BufferPool extends EventPool<BufferHandle> {
  /** Makes a pool of buffers under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: BufferPoolOptions): BufferPool {
    checkOptions(name, options, BUFFER_OPTIONS);
    return new BufferPool(arena, create(arena, name, EventKind.Buffer, options));
  }

  /** Finds a pool of buffers that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): BufferPool {
    return new BufferPool(arena, openPool(arena, name, EventKind.Buffer));
  }
}

/** Contiguous bytes with headroom. `len` is the longest message. */
export class MessagePool extends EventPool<MessageHandle> {
  /** Makes a pool of messages under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: MessagePoolOptions): MessagePool {
    checkOptions(name, options, MESSAGE_OPTIONS);
    return new MessagePool(arena, create(arena, name, EventKind.Message, options));
  }

  /** Finds a pool of messages that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): MessagePool {
    return new MessagePool(arena, openPool(arena, name, EventKind.Message));
  }

  /** @internal A pool with size classes, as a packet pool can have, and perhaps with packs. */
  static createWithClasses(
    arena: Arena,
    name: string,
    options: PacketPoolOptions,
    hasPacks: boolean,
  ): MessagePool {
    return new MessagePool(arena, create(arena, name, EventKind.Message, options, hasPacks));
  }
}

/** Events with a user area and no bytes for the user besides. */
export class TimeoutPool extends EventPool<TimeoutHandle> {
  /** Makes a pool of timeouts under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: PoolOptions): TimeoutPool {
    checkOptions(name, options, COMMON_OPTIONS);
    return new TimeoutPool(
      arena,
      create(arena, name, EventKind.Timeout, { ...options, len: TimeoutBody.Size }),
    );
  }

  /** Finds a pool of timeouts that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): TimeoutPool {
    return new TimeoutPool(arena, openPool(arena, name, EventKind.Timeout));
  }
}

/** Packets in up to 8 size classes, with segments and references. */
export class PacketPool extends EventPool<PacketHandle> {
  /** Makes a pool of packets under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: PacketPoolOptions): PacketPool {
    checkOptions(name, options, PACKET_OPTIONS);
    const filled = { ...options, len: options.len ?? 2048, headroom: options.headroom ?? 128 };
    return new PacketPool(arena, create(arena, name, EventKind.Packet, filled));
  }

  /** Finds a pool of packets that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): PacketPool {
    return new PacketPool(arena, openPool(arena, name, EventKind.Packet));
  }

  /** @internal The slab of elements that have headroom and no bytes, for references. */
  get referenceSlab(): number {
    return this.slabs[this.slabs.length - 1];
  }

  /** @internal */
  protected override retire(): void {
    releaseAnnexes(this.arena);
  }
}

export function poolAddressOf(arena: Arena, event: number): number {
  const { words } = arena;
  return words[(words[(event + EventHeader.Slab) >> 2] + Slab.Pool) >> 2];
}

export function kindOf(arena: Arena, event: number): EventKind {
  return arena.words[(poolAddressOf(arena, event) + PoolHeader.Kind) >> 2];
}

/** False as long as every event that has bytes is a packet, so that those who only ever see packets need not check. */
export function mayHaveMessages(arena: Arena): boolean {
  return arena.words[ArenaHeader.HasMessages >> 2] !== 0;
}

export function isPacket(arena: Arena, handle: number): boolean {
  return kindOf(arena, handle & arena.addressMask) === EventKind.Packet;
}

/** The pool that the packet at address `event` came from. */
export function packetPoolOf(arena: Arena, event: number): PacketPool {
  return objectAt(arena, poolAddressOf(arena, event), PacketPool);
}

// Where a message's view points: at a message, or at a row of a pack that stands for one.
import { EventHeader } from "../kernel/index.js";
import { isPacket, type MessageHandle } from "../pool/index.js";
import { type Arena, isOwned, ownershipError, RingwayError } from "../shm/index.js";
import {
  type Field,
  type Layout,
  TAG_SIZE,
  variableLength,
  variableOffset,
  writeVariable,
} from "./layout.js";
import { Message } from "./message.js";
import type { Place } from "./places.js";

/** No arena has this epoch, and no message this length. */
const NEVER = -1;

function createArrays({ bytes, words, doubles }: Arena): Record<string, ArrayLike<number>> {
  const { buffer } = bytes;
  return {
    asInt8: new Int8Array(buffer),
    asUint8: bytes,
    asInt16: new Int16Array(buffer),
    asUint16: new Uint16Array(buffer),
    asInt32: words,
    asUint32: new Uint32Array(buffer),
    asFloat32: new Float32Array(buffer),
    asFloat64: doubles,
  };
}

/** An arena's memory as an array of each type of number. A place has them all as fields, for accessors.ts. */
const arraysByArena = new WeakMap<Arena, object>();

/** A burst that has the place's view. Its messages may be the rows of a pack, which pool/packs.ts explains. */
export interface BurstOfPlace {
  readonly holdsPack: boolean;
  /** The last pack that it has sent or freed whole, or 0. */
  readonly spentPack: number;
  /** Replaces the place's `~index` with a handle, for which it opens its pack if it has one. */
  giveHandle(): void;
}

/** It is no `Message`, since it has much less to note of each one, and V8 would compile what they shared for both. */
export class MessagePlace implements Place {
  /** Or `~index` of a message in `burst`, until its handle is needed or the burst ends. */
  handle = 0 as MessageHandle;
  offset = 0;
  /** The epoch in which `handle` was last found to be a message of this thread's, and of the record. */
  seenEpoch = NEVER;
  /** The epoch in which `offset` was last found to be good. It is then a multiple of 8. */
  readyEpoch = NEVER;
  readonly memory: DataView;
  private readonly words: Int32Array;
  readonly tag: number;
  /** The length of all its messages, if it has no variable fields. */
  readonly fixedLength: number;
  /** Set by a burst whose view this is. */
  burst: BurstOfPlace | undefined;
  private bytes: Message | undefined;

  constructor(
    readonly arena: Arena,
    private readonly layout: Layout,
  ) {
    if (!arraysByArena.has(arena)) arraysByArena.set(arena, createArrays(arena));
    Object.assign(this, arraysByArena.get(arena));
    this.memory = arena.view;
    this.words = arena.words;
    this.tag = layout.tag;
    this.fixedLength = layout.variable.length === 0 ? TAG_SIZE + layout.size : NEVER;
  }

  /** The index in `words` of the message's header. */
  get header(): number {
    return (this.handle & this.arena.addressMask) >> 2;
  }

  get isOwned(): boolean {
    return this.isRow() || isOwned(this.arena, this.handle);
  }

  get raw(): Message {
    this.bytes ??= new Message(this.arena);
    this.bytes.pointAt(this.ownHandle());
    return this.bytes;
  }

  /** The message's handle, which a row gets only now. A row that has gone with its pack never had one, and that throws. */
  ownHandle(isFreeing = false): MessageHandle {
    const { burst } = this;
    if (burst === undefined || this.handle > 0) return this.handle;
    if (this.handle < 0) burst.giveHandle();
    if (this.handle === 0 && burst.spentPack !== 0)
      throw ownershipError(this.arena, burst.spentPack, "burst", isFreeing);
    return this.handle;
  }

  start(): number {
    const { epoch } = this.arena;
    if (this.isRow()) this.readyEpoch = epoch;
    else if (this.seenEpoch !== epoch) this.show(this.handle);
    return this.offset;
  }

  /** Points at a message, or at none for 0, and leaves the check to the next access. */
  pointAt(handle: MessageHandle): void {
    this.handle = handle;
    this.seenEpoch = this.readyEpoch = NEVER;
  }

  /** As `start`, once the lengths of the variable fields are checked again: `raw` can write them. */
  startOfWhole(): number {
    if (this.fixedLength === NEVER) this.show(this.handle);
    return this.start();
  }

  /** Points at a message that must be this thread's, and of the record. */
  show(handle: MessageHandle): void {
    if (!this.tryShow(handle)) this.refuse(handle);
  }

  /** As `show`, but false where that throws. Another process may have made the message, so its lengths are not trusted. */
  tryShow(handle: MessageHandle): boolean {
    const { words, arena } = this;
    const header = (handle & arena.addressMask) >> 2;
    // A number below 0 is no handle, and must not be taken for a row.
    this.pointAt((handle > 0 ? handle : 0) as MessageHandle);
    const length = words[header + (EventHeader.SegmentLength >> 2)];
    const data = words[header + (EventHeader.Data >> 2)];
    if (
      words[header] !== handle ||
      words[header + (EventHeader.Owner >> 2)] !== arena.thread ||
      (length !== this.fixedLength && !this.fieldsFill(data, length)) ||
      this.memory.getInt32(data, true) !== this.tag
    )
      return false;
    if ((data & 7) !== 0) return this.align(data, length) && this.tryShow(handle);
    this.offset = data + TAG_SIZE;
    this.seenEpoch = this.readyEpoch = arena.epoch;
    return true;
  }

  free(): void {
    const handle = this.ownHandle(true);
    if (this.arena.changeEvents().eventFree(handle) === 0)
      throw ownershipError(this.arena, handle, "event", true);
  }

  /** Sets a field of variable size, and moves those after it. */
  setVariable(field: Field, value: unknown): void {
    const { layout, memory, raw } = this;
    const length = variableLength(field, value);
    const start = this.startOfWhole();
    const growth = length - memory.getUint32(start + field.offset, true);
    if (growth > raw.tailroom) {
      const reason = `the field ${field.name} needs ${growth} more bytes, and the message has room for ${raw.tailroom}`;
      throw new RingwayError("ERR_TOO_LARGE", "record", reason);
    }
    const at = start + variableOffset(layout, memory, start, field);
    const end = raw.firstByte + raw.readLimit;
    if (growth !== 0 && at + length - growth < end)
      this.arena.bytes.copyWithin(at + length, at + length - growth, end);
    memory.setUint32(start + field.offset, length, true);
    writeVariable(memory, at, value);
    raw.length += growth;
  }

  /** Whether it is at a row of a pack that its burst holds. If not, `handle` is a handle or 0 afterwards. */
  private isRow(): boolean {
    if (this.handle >= 0) return false;
    if (!this.burst!.holdsPack) this.burst!.giveHandle();
    return this.handle < 0;
  }

  /** Moves bytes whose start has been moved back to a multiple of 8, as their buffer's is. A packet's may be shared, and stay. */
  private align(data: number, length: number): boolean {
    const { arena } = this;
    if (isPacket(arena, this.handle)) return false;
    arena.changeEvents().copy(data & ~7, data, length);
    this.words[this.header + (EventHeader.Data >> 2)] = data & ~7;
    return true;
  }

  /** Whether the `length` bytes at `data` are just what the lengths of the variable fields there add up to. */
  private fieldsFill(data: number, length: number): boolean {
    const { layout } = this;
    return (
      length >= TAG_SIZE + layout.size &&
      length === TAG_SIZE + variableOffset(layout, this.memory, data + TAG_SIZE)
    );
  }

  private refuse(handle: MessageHandle): never {
    const { kind, length } = this.raw.bind(handle);
    const names = this.layout.fields.map(({ name }) => name).join(", ");
    throw new RingwayError(
      "ERR_WRONG_KIND",
      "record",
      `a ${kind} of ${length} bytes is no record of ${names}`,
    );
  }
}

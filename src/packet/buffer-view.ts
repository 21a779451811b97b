import { EventHeader, Shape } from "../kernel/index.js";
import { type EventHandle, invalidArgument, RingwayError } from "../shm/index.js";
import { wordAt } from "./addresses.js";
import { EventView, PARSED_HERE } from "./event-view.js";
import * as chain from "./segments.js";
import { dependsOn, Fragile } from "./shape.js";

/** Up to this length, a loop copies faster than `set`, which also needs a view to be allocated. */
export const SHORT_COPY = 128;

export function copyShort(
  view: DataView,
  address: number,
  source: Uint8Array,
  start: number,
  count: number,
): void {
  let i = 0;
  for (; i + 4 <= count; i += 4) view.setInt32(address + i, wordAt(source, start + i));
  for (; i < count; i++) view.setUint8(address + i, source[start + i]);
}

/**
 * A view of an event's bytes: a buffer's, a message's or a packet's. Numbers are big-endian, at any
 * offset. Going past the end throws, and so does writing bytes that a reference shares.
 */
export class BufferView<T extends EventHandle = EventHandle> extends EventView<T> {
  /** How many bytes it holds. */
  get length(): number {
    return this.field(EventHeader.Length);
  }

  /** Bytes that `pushHead` can add. */
  get headroom(): number {
    return chain.headroom(this.arena, this.event());
  }

  /** Bytes that `pushTail` can add. */
  get tailroom(): number {
    return chain.tailroom(this.arena, chain.lastSegment(this.arena, this.event()));
  }

  // Each accessor has its common case written out. V8 inlines only so many bytes of code into a handler, and these
  // are fewer than a call to a shared check would add.

  /** Reads the byte at an offset. One outside the event throws `ERR_OUT_OF_RANGE`, as in all these calls. */
  getUint8(offset: number): number {
    return this.seenEpoch === this.arena.epoch && offset >>> 0 === offset && offset + 1 <= this.readLimit
      ? this.arenaView.getUint8(this.firstByte + offset)
      : this.readAnywhere(offset, 1);
  }

  /** Reads two bytes, big-endian. */
  getUint16(offset: number): number {
    return this.seenEpoch === this.arena.epoch && offset >>> 0 === offset && offset + 2 <= this.readLimit
      ? this.arenaView.getUint16(this.firstByte + offset)
      : this.readAnywhere(offset, 2);
  }

  /** Reads four bytes, big-endian. */
  getUint32(offset: number): number {
    return this.getInt32(offset) >>> 0;
  }

  /** Prefer this to `getUint32` on a hot path: V8 may allocate for a number of 2^31 or more. */
  getInt32(offset: number): number {
    return this.seenEpoch === this.arena.epoch && offset >>> 0 === offset && offset + 4 <= this.readLimit
      ? this.arenaView.getInt32(this.firstByte + offset)
      : this.readAnywhere(offset, 4);
  }

  /** Writes the byte at an offset. No checksum is adjusted. */
  setUint8(offset: number, value: number): void {
    if (
      this.seenEpoch === this.arena.epoch &&
      offset >>> 0 === offset &&
      offset + 1 <= this.writeLimit &&
      (((Fragile.InPlainFrame >>> offset) & 1) === 0 || this.shapeWord >= 0)
    )
      this.arenaView.setUint8(this.firstByte + offset, value);
    else this.writeAnywhere(offset, 1, value);
  }

  /** Writes two bytes, big-endian. No checksum is adjusted. */
  setUint16(offset: number, value: number): void {
    if (
      this.seenEpoch === this.arena.epoch &&
      offset >>> 0 === offset &&
      offset + 2 <= this.writeLimit &&
      (((Fragile.InPlainFrame >>> offset) & 3) === 0 || this.shapeWord >= 0)
    )
      this.arenaView.setUint16(this.firstByte + offset, value);
    else this.writeAnywhere(offset, 2, value);
  }

  /** Takes a signed or an unsigned value. */
  setUint32(offset: number, value: number): void {
    if (
      this.seenEpoch === this.arena.epoch &&
      offset >>> 0 === offset &&
      offset + 4 <= this.writeLimit &&
      (((Fragile.InPlainFrame >>> offset) & 15) === 0 || this.shapeWord >= 0)
    )
      this.arenaView.setInt32(this.firstByte + offset, value);
    else this.writeAnywhere(offset, 4, value);
  }

  /** Writes all of `source` at `offset`. It is fastest when `source` is a view on the arena. `copyFrom` moves this event's own bytes. */
  copyIn(offset: number, source: Uint8Array): void {
    const { arena } = this;
    const event = this.checkWritable(offset, source.length);
    if (source.length > SHORT_COPY && source.buffer === arena.bytes.buffer) {
      return chain.transfer(arena, event, offset, source.length, source.byteOffset, true);
    }
    for (let done = 0, count; done < source.length; done += count) {
      const address = chain.addressAt(arena, event, offset + done);
      count = Math.min(source.length - done, chain.runAt(arena, event, offset + done));
      if (count > SHORT_COPY)
        arena.bytes.set(count === source.length ? source : source.subarray(done, done + count), address);
      else copyShort(this.arenaView, address, source, done, count);
    }
  }

  /** Fills all of `target` with the bytes from `offset` on. */
  copyOut(offset: number, target: Uint8Array): void {
    const { arena } = this;
    const event = this.checkRange(offset, target.length);
    for (let done = 0, count; done < target.length; done += count) {
      const address = chain.addressAt(arena, event, offset + done);
      count = Math.min(target.length - done, chain.runAt(arena, event, offset + done));
      if (count > SHORT_COPY) target.set(arena.bytes.subarray(address, address + count), done);
      else for (let i = 0; i < count; i++) target[done + i] = arena.bytes[address + i];
    }
  }

  /** Writes `length` bytes of `source`, from `sourceOffset` on, at `offset`. It may be this event, and the ranges may overlap. */
  copyFrom(
    offset: number,
    source: BufferView,
    sourceOffset = 0,
    length = source.length - sourceOffset,
  ): void {
    const { arena } = this;
    if (source.arena !== arena)
      throw invalidArgument("event", "source", "an event in the same arena", source.handle);
    const from = source.checkRange(sourceOffset, length);
    const to = this.checkWritable(offset, length);
    if (to === from) chain.copyWithin(arena, to, offset, sourceOffset, length);
    else chain.copyBetween(arena, to, offset, from, sourceOffset, length);
  }

  /** A copy of the bytes outside shared memory, which some APIs refuse. It allocates. */
  toBytes(offset = 0, length = this.length - offset): Uint8Array {
    this.checkRange(offset, length);
    const bytes = new Uint8Array(length);
    this.copyOut(offset, bytes);
    return bytes;
  }

  /** Sets a range of bytes, by default all of them, to one value. */
  fill(value: number, offset = 0, length = this.length - offset): void {
    this.checked();
    if (
      offset >>> 0 === offset &&
      length >>> 0 === length &&
      offset + length <= this.writeLimit &&
      this.shapeWord >= 0
    )
      this.arena.kernel.fill(this.firstByte + offset, value, length);
    else this.fillAnywhere(value, offset, length);
  }

  /** The address in `arena.bytes` of the byte at `offset`. Nothing checks what you do with it. */
  addressAt(offset: number): number {
    const event = this.checkRange(offset, 1);
    if (this.shapeWord <= 0) this.setShape(Shape.Exposed);
    return chain.addressAt(this.arena, event, offset);
  }

  /** How many bytes from `offset` on lie together in memory: the rest of that segment. */
  contiguousAt(offset: number): number {
    return chain.runAt(this.arena, this.checkRange(offset, 1), offset);
  }

  /** Adds `count` unset bytes in front. False if the headroom is too small. */
  pushHead(count: number): boolean {
    const event = this.reshape(count);
    if (count > chain.headroom(this.arena, event)) return false;
    chain.growHead(this.arena, event, count);
    return true;
  }

  /** Takes off the first `count` bytes, which become headroom unless they are shared. False if `contiguousAt(0)` is less. */
  pullHead(count: number): boolean {
    const event = this.reshape(count);
    if (count > chain.sizeOf(this.arena, event)) return chain.pullBehindEmptyHead(this.arena, event, count);
    chain.growHead(this.arena, event, -count);
    return true;
  }

  /** Adds `count` unset bytes at the end. False if the tailroom is too small. */
  pushTail(count: number): boolean {
    const event = this.reshape(count);
    const last = chain.lastSegment(this.arena, event);
    if (count > chain.tailroom(this.arena, last)) return false;
    chain.growTail(this.arena, event, last, count);
    return true;
  }

  /** Takes off the last `count` bytes, which become tailroom unless they are shared. False unless they lie in one segment. */
  pullTail(count: number): boolean {
    const event = this.reshape(count);
    const last = chain.lastSegment(this.arena, event);
    if (count > chain.sizeOf(this.arena, last)) return chain.pullBeforeEmptyTail(this.arena, event, count);
    chain.growTail(this.arena, event, last, -count);
    return true;
  }

  /** @internal The header's address, once the range is known to lie inside the event. */
  checkRange(offset: number, length: number): number {
    const event = this.event();
    const total = chain.get(this.arena, event, EventHeader.Length);
    if (offset >>> 0 === offset && length >>> 0 === length && offset + length <= total) return event;
    throw new RingwayError(
      "ERR_OUT_OF_RANGE",
      "event",
      `${length} bytes at offset ${offset} are not within its ${total}`,
    );
  }

  /** @internal As `checkRange`, for bytes that are about to be written. */
  checkWritable(offset: number, length: number): number {
    const event = this.checkRange(offset, length);
    const shared = chain.firstShared(this.arena, event, offset, offset + length);
    if (shared < offset + length) {
      throw new RingwayError(
        "ERR_READ_ONLY",
        "packet",
        `the byte at offset ${shared} is shared with a reference; unshare() first`,
      );
    }
    this.noteWrite(offset, offset + length);
    return event;
  }

  /** @internal */
  protected override details(mostBytes = Infinity): Record<string, unknown> {
    const { length } = this;
    const bytes = this.toBytes(0, Math.min(length, mostBytes));
    const digits = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
    return { length, data: length > mostBytes ? `${digits}...` : digits };
  }

  /** @internal The header's address, for an operation that adds or removes `count` bytes. */
  protected reshape(count: number): number {
    if (count >>> 0 !== count) throw invalidArgument("event", "count", "a whole number", count);
    this.forgetShape();
    return this.event();
  }

  /** @internal For a change that may move any header. */
  protected forgetShape(): void {
    this.bind(this.handle);
    if (this.shapeWord < 0) this.setShape(Shape.Unparsed);
  }

  /** @internal The caller has checked ownership. */
  protected setShape(shape: number): void {
    chain.set(this.arena, this.header << 2, EventHeader.Shape, shape);
    this.checked();
  }

  private noteWrite(start: number, end: number): void {
    if (this.writeLimit === PARSED_HERE) this.bind(this.handle);
    if (this.shapeWord >= 0) return;
    const linkType = this.words[this.header + (EventHeader.Interface >> 2)] >>> 16;
    if (dependsOn(this.shapeWord, linkType, start, end)) this.setShape(Shape.Unparsed);
  }

  private fillAnywhere(value: number, offset: number, length: number): void {
    const { arena } = this;
    const event = this.checkWritable(offset, length);
    for (let done = 0, count; done < length; done += count) {
      count = Math.min(length - done, chain.runAt(arena, event, offset + done));
      arena.kernel.fill(chain.addressAt(arena, event, offset + done), value, count);
    }
  }

  private readAnywhere(offset: number, size: number): number {
    this.checked();
    if (offset >>> 0 !== offset || offset + size > this.readLimit) return this.readAcross(offset, size);
    const { arenaView } = this;
    const address = this.firstByte + offset;
    if (size === 4) return arenaView.getInt32(address);
    return size === 2 ? arenaView.getUint16(address) : arenaView.getUint8(address);
  }

  private writeAnywhere(offset: number, size: number, value: number): void {
    this.checked();
    if (offset >>> 0 !== offset || offset + size > this.readLimit || !this.isPrivate())
      return this.writeAcross(offset, size, value);
    this.noteWrite(offset, offset + size);
    const { arenaView } = this;
    const address = this.firstByte + offset;
    if (size === 4) arenaView.setInt32(address, value);
    else if (size === 2) arenaView.setUint16(address, value);
    else arenaView.setUint8(address, value);
  }

  private readAcross(offset: number, size: number): number {
    const event = this.checkRange(offset, size);
    let value = 0;
    for (let i = 0; i < size; i++)
      value = (value << 8) | this.arena.bytes[chain.addressAt(this.arena, event, offset + i)];
    return value;
  }

  private writeAcross(offset: number, size: number, value: number): void {
    const event = this.checkWritable(offset, size);
    for (let i = size - 1; i >= 0; i--, value >>= 8)
      this.arena.bytes[chain.addressAt(this.arena, event, offset + i)] = value;
  }
}

import { EventHeader } from "../kernel/index.js";
import { type EventHandle, invalidArgument, RingwayError } from "../shm/index.js";
import { EventView } from "./event-view.js";
import * as chain from "./segments.js";

/** Up to this length, a loop copies faster than `set`, which also needs a view to be allocated. */
const SHORT_COPY = 128;

/**
 * A view of an event's bytes: a buffer's, a message's or a packet's. Numbers are big-endian, at any
 * offset. Going past the end throws, and so does writing bytes that a reference shares.
 */
export class BufferView<T extends EventHandle = EventHandle> extends EventView<T> {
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

  getUint8(offset: number): number {
    const address = this.readable(offset, 1);
    return address !== 0 ? this.arena.view.getUint8(address) : this.readAcross(offset, 1);
  }

  getUint16(offset: number): number {
    const address = this.readable(offset, 2);
    return address !== 0 ? this.arena.view.getUint16(address) : this.readAcross(offset, 2);
  }

  getUint32(offset: number): number {
    return this.getInt32(offset) >>> 0;
  }

  /** Prefer this to `getUint32` on a hot path: V8 may allocate for a number of 2^31 or more. */
  getInt32(offset: number): number {
    const address = this.readable(offset, 4);
    return address !== 0 ? this.arena.view.getInt32(address) : this.readAcross(offset, 4);
  }

  setUint8(offset: number, value: number): void {
    const address = this.writable(offset, 1);
    if (address !== 0) this.arena.view.setUint8(address, value);
    else this.writeAcross(offset, 1, value);
  }

  setUint16(offset: number, value: number): void {
    const address = this.writable(offset, 2);
    if (address !== 0) this.arena.view.setUint16(address, value);
    else this.writeAcross(offset, 2, value);
  }

  /** Takes a signed or an unsigned value. */
  setUint32(offset: number, value: number): void {
    const address = this.writable(offset, 4);
    if (address !== 0) this.arena.view.setInt32(address, value);
    else this.writeAcross(offset, 4, value);
  }

  /** Writes all of `source` at `offset`. It is fastest when `source` is a view on the arena. */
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
      else for (let i = 0; i < count; i++) arena.bytes[address + i] = source[done + i];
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

  /** Writes `length` bytes of another event, from `sourceOffset` on, at `offset`. */
  copyFrom(
    offset: number,
    source: BufferView,
    sourceOffset = 0,
    length = source.length - sourceOffset,
  ): void {
    if (source.arena !== this.arena || source.handle === this.handle) {
      throw invalidArgument("event", "source", "another event in the same arena", source.handle);
    }
    const from = source.checkRange(sourceOffset, length);
    chain.copyBetween(this.arena, this.checkWritable(offset, length), offset, from, sourceOffset, length);
  }

  /** A copy of the bytes outside shared memory, which some APIs refuse. It allocates. */
  toBytes(offset = 0, length = this.length - offset): Uint8Array {
    this.checkRange(offset, length);
    const bytes = new Uint8Array(length);
    this.copyOut(offset, bytes);
    return bytes;
  }

  fill(value: number, offset = 0, length = this.length - offset): void {
    const address = length >>> 0 === length ? this.writable(offset, length) : 0;
    if (address !== 0) this.arena.kernel.fill(address, value, length);
    else this.fillAcross(value, offset, length);
  }

  /** The address in `arena.bytes` of the byte at `offset`. Nothing checks what you do with it. */
  addressAt(offset: number): number {
    return chain.addressAt(this.arena, this.checkRange(offset, 1), offset);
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

  /** Turns the first `count` bytes into headroom. False if the first segment has fewer. */
  pullHead(count: number): boolean {
    const event = this.reshape(count);
    if (count > chain.sizeOf(this.arena, event)) return false;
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

  /** Turns the last `count` bytes into tailroom. False if the last segment has fewer. */
  pullTail(count: number): boolean {
    const event = this.reshape(count);
    const last = chain.lastSegment(this.arena, event);
    if (count > chain.sizeOf(this.arena, last)) return false;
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
    this.unchanged = false;
    return event;
  }

  /** @internal The header's address, for an operation that adds or removes `count` bytes. */
  protected reshape(count: number): number {
    if (count >>> 0 !== count) throw invalidArgument("event", "count", "a whole number", count);
    this.unchanged = false;
    return this.event();
  }

  /** The address of a range that lies in the first segment, or else 0. */
  private readable(offset: number, size: number): number {
    const { words } = this;
    const header = this.checked();
    const inside =
      offset >>> 0 === offset && offset + size <= words[header + (EventHeader.SegmentLength >> 2)];
    return inside ? words[header + (EventHeader.Data >> 2)] + offset : 0;
  }

  /** As `readable`, if no reference is involved. */
  private writable(offset: number, size: number): number {
    const address = this.readable(offset, size);
    const { words, header } = this;
    this.unchanged = false;
    return (words[header + (EventHeader.Base >> 2)] | words[header + (EventHeader.Uses >> 2)]) === 0
      ? address
      : 0;
  }

  private fillAcross(value: number, offset: number, length: number): void {
    const { arena } = this;
    const event = this.checkWritable(offset, length);
    for (let done = 0, count; done < length; done += count) {
      count = Math.min(length - done, chain.runAt(arena, event, offset + done));
      arena.kernel.fill(chain.addressAt(arena, event, offset + done), value, count);
    }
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

import { Owner, RingEnd, RingFlag, RingHeader, RingStatus } from "../kernel/index.js";
import {
  type AbortOptions,
  type Burst,
  checkSlice,
  copyItems,
  invalidArgument,
  ownedEvent,
  ownershipError,
  RingwayError,
  setOwner,
  signalOf,
} from "../shm/index.js";
import type { RingBase } from "./base.js";
import { StagedEnd } from "./staged.js";

/** The settings of a ring's `writer()`. */
export interface WriterOptions {
  /**
   * Collects up to this many items (4096 at most) before readers see them. Publishing waits for the
   * reader's core, so doing it rarely is much faster. Call `flush()` before going idle.
   */
  buffer?: number;
}

/**
 * Puts items in a ring. A `timeoutMs` above 0 (or `Infinity`) lets a call block the thread; the `Async`
 * forms wait without blocking. What is refused stays with the caller. Writing to a closed ring throws.
 */
export class RingWriter<T extends number = number> extends StagedEnd {
  /** The owner that events must have to be accepted. */
  private holder: number;
  private readonly alone: boolean;
  /** Indexes in `words` of the RingEnd's `First` and `End`. */
  private readonly firstAt: number;
  private readonly endAt: number;
  /** `End` may grow to this without a look at the ring. With one writer, all that is staged will fit. */
  private limit = 0;

  /** @internal */
  constructor(ring: RingBase, options: WriterOptions) {
    super(ring, RingHeader.Writers, options);
    this.holder = this.arena.thread;
    this.alone = !ring.hasFlag(RingFlag.ManyWriters);
    this.firstAt = (this.end + RingEnd.First) >> 2;
    this.endAt = (this.end + RingEnd.End) >> 2;
  }

  /** Items accepted and not yet visible to readers. */
  get buffered(): number {
    return this.end === 0 ? 0 : this.words[this.endAt] - this.words[this.firstAt];
  }

  /** Adds one item. False if the ring is full. */
  push(item: T, timeoutMs = 0): boolean {
    const { words } = this;
    const at = words[this.endAt];
    if (at >= this.limit - 1 || this.limit === 0 || this.carriesEvents || (item | 0) !== item)
      return this.pushChecked(item, timeoutMs);
    words[this.staged + at] = item;
    words[this.endAt] = at + 1;
    return true;
  }

  /** Adds as many of `items` from `start` to `end` as fit, and returns how many. A wait is for the first. */
  pushBurst(items: Burst<T>, start = 0, end = items.length, timeoutMs = 0): number {
    checkSlice(this.name, start, end, items.length);
    return start === end ? 0 : this.put(items, start, 1, Math.min(end - start, this.maxBurst), timeoutMs);
  }

  /** Adds all of `items` from `start` to `end`, with no other writer's between them, or none. */
  pushBulk(items: Burst<T>, start = 0, end = items.length, timeoutMs = 0): boolean {
    checkSlice(this.name, start, end, items.length);
    const count = end - start;
    this.checkBulk(count);
    return count === 0 || this.put(items, start, count, count, timeoutMs) > 0;
  }

  /** Publishes the buffer. False if some is left, as other writers have taken the room meanwhile. */
  flush(timeoutMs = 0): boolean {
    this.checkOpen();
    if (this.tryFlush()) return true;
    for (this.waiter.begin(timeoutMs); this.waiter.pause();) if (this.tryFlush()) return true;
    return false;
  }

  /** As `push`, but waits for room without blocking the thread. */
  async pushAsync(item: T, options: AbortOptions = {}): Promise<void> {
    await this.queue.run(() => this.push(item) || undefined, signalOf(this.name, options));
  }

  /** Waits until at least one item fits, and resolves to how many it added. */
  async pushBurstAsync(
    items: Burst<T>,
    start = 0,
    end = items.length,
    options: AbortOptions = {},
  ): Promise<number> {
    return start === end
      ? 0
      : this.queue.run(() => this.pushBurst(items, start, end) || undefined, signalOf(this.name, options));
  }

  /** As `pushBulk`, but waits for room without blocking the thread. */
  async pushBulkAsync(
    items: Burst<T>,
    start = 0,
    end = items.length,
    options: AbortOptions = {},
  ): Promise<void> {
    await this.queue.run(() => this.pushBulk(items, start, end) || undefined, signalOf(this.name, options));
  }

  /** As `flush`, but waits for room without blocking the thread. */
  async flushAsync(options: AbortOptions = {}): Promise<void> {
    await this.queue.run(() => this.flush() || undefined, signalOf(this.name, options));
  }

  /** Takes back what is buffered: the way out when the ring was closed before a flush. */
  takeBack(): Burst<T> {
    this.checkOpen();
    const items = new Int32Array(this.buffered) as Burst<T>;
    const first = this.staged + this.words[this.firstAt];
    items.set(this.words.subarray(first, first + items.length));
    this.unstage();
    return items;
  }

  /** Flushes, closes the ring for all writers, and releases this one. */
  close(): void {
    this.flushOrRefuse();
    this.kernel.ringClose(this.ring);
    this.release();
  }

  /** Flushes and lets go of the ring without closing it, so that another writer can take over. */
  override release(): void {
    if (this.end === 0) return;
    this.flushOrRefuse();
    this.limit = 0;
    super.release();
  }

  /** @internal From now on it takes markers, and events whose owner is this thread's id with `sentBits` added. */
  takeSentEvents(sentBits: number): void {
    this.holder |= sentBits;
    this.words[(this.end + RingEnd.Sent) >> 2] = sentBits;
  }

  /** @internal */
  override abandon(): void {
    if (this.buffered > 0) {
      // A stack overflow may have come between staging an event and marking it.
      this.markStaged(this.buffered, Owner.Queued);
      this.kernel.ringPush(this.end, 0, 1, this.buffered);
    }
    const rest = this.takeBack();
    if (this.carriesEvents) this.loseEvents(rest);
    else this.loseItems(rest.length);
    super.abandon();
  }

  private flushOrRefuse(): void {
    if (this.flush()) return;
    const reason = `${this.buffered} buffered items do not fit in the ring; wait for flush() or use takeBack()`;
    throw new RingwayError("ERR_IN_USE", this.name, reason);
  }

  /** `push` for events, for the item that fills the buffer, and for one that finds no room known. */
  private pushChecked(item: T, timeoutMs: number): boolean {
    const { arena, words } = this;
    if ((item | 0) !== item) throw invalidArgument(this.name, "an item", "a signed 32-bit integer", item);
    const event = this.carriesEvents ? ownedEvent(arena, item, this.name) : 0;
    this.checkOpen();
    for (let waiting = false; ; waiting = true) {
      if (this.reserve(1, 1) === 1) {
        words[this.staged + words[this.endAt]] = item;
        words[this.endAt]++;
        if (event !== 0) setOwner(arena, event, Owner.Queued);
        if (this.accept(1, 1) === 1) return true;
      }
      if (!waiting) this.waiter.begin(timeoutMs);
      if (!this.waiter.pause()) return false;
    }
  }

  private put(items: Int32Array, start: number, least: number, most: number, timeoutMs: number): number {
    const count = this.tryPut(items, start, least, most);
    return count > 0 || timeoutMs === 0 ? count : this.putBlocking(items, start, least, most, timeoutMs);
  }

  private putBlocking(
    items: Int32Array,
    start: number,
    least: number,
    most: number,
    timeoutMs: number,
  ): number {
    let count = 0;
    for (this.waiter.begin(timeoutMs); count === 0 && this.waiter.pause();) {
      count = this.tryPut(items, start, least, most);
    }
    return count;
  }

  private tryPut(items: Int32Array, start: number, least: number, most: number): number {
    this.checkOpen();
    const address = this.bursts.locate(items);
    if (address === 0 || this.carriesEvents) return this.putStaged(items, address, start, least, most);
    const at = this.words[this.endAt];
    if (at + most < this.limit && this.alone) {
      this.kernel.copyWords((this.staged + at) << 2, address + (start << 2), most);
      this.words[this.endAt] = at + most;
      return most;
    }
    if (this.bufferSize > 1) return this.putStaged(items, address, start, least, most);
    const count = this.kernel.ringPush(this.end, address + (start << 2), least, most);
    if (count === RingStatus.Closed) throw this.closedError();
    return count;
  }

  private putStaged(items: Int32Array, address: number, start: number, least: number, most: number): number {
    const count = this.reserve(least, most);
    if (count === 0) return 0;
    const { words } = this;
    const at = this.staged + words[this.endAt];
    if (address !== 0) this.kernel.copyWords(at << 2, address + (start << 2), count);
    else copyItems(words, at, items, start, count);
    words[this.endAt] += count;
    if (this.carriesEvents) {
      const given = this.arena.changeEvents().eventsGive(at << 2, count, this.holder);
      if (given < count) {
        words[this.endAt] -= count;
        throw ownershipError(this.arena, items[start + given], this.name, false);
      }
    }
    return this.accept(least, count);
  }

  /** How many items, from `least` to `most`, can be staged now; or 0. */
  private reserve(least: number, most: number): number {
    // A bulk among buffered items could be published in two parts, with another writer's between.
    if (this.words[this.endAt] + most <= this.limit && (least === 1 || this.alone)) return most;
    if (!this.tryFlush()) return 0;
    const room = this.kernel.ringRoom(this.end, Math.max(most, this.bufferSize));
    if (room === RingStatus.Closed) throw this.closedError();
    this.limit = Math.min(room, this.bufferSize);
    return room < least ? 0 : Math.min(room, most);
  }

  /** Decides on the `count` items just staged: buffers or publishes them, and returns how many stay sent. */
  private accept(least: number, count: number): number {
    const staged = this.words[this.endAt];
    if (staged < this.limit && (least === 1 || this.alone)) return count;
    const pushed = this.kernel.ringPush(this.end, 0, staged - count + least, staged);
    if (pushed > 0) {
      this.unstage();
      return pushed - (staged - count);
    }
    this.unstage(count);
    if (pushed === RingStatus.Closed) throw this.closedError();
    return 0;
  }

  private tryFlush(): boolean {
    if (this.words[this.endAt] === 0) return true;
    this.limit = 0;
    if (this.kernel.ringPush(this.end, 0, 1, this.buffered) === RingStatus.Closed) throw this.closedError();
    if (this.buffered > 0) return false;
    this.unstage();
    return true;
  }

  private markStaged(count: number, owner: number): void {
    if (!this.carriesEvents) return;
    const { words, arena } = this;
    for (let end = words[this.endAt], i = end - count; i < end; i++) {
      const handle = words[this.staged + i];
      if (handle >= 0) setOwner(arena, handle & arena.addressMask, owner);
    }
  }

  /** Hands the last `count` staged items back to the caller. */
  private unstage(count = this.buffered): void {
    const { words } = this;
    const end = words[this.endAt];
    this.markStaged(count, this.holder);
    if (end - count > words[this.firstAt]) words[this.endAt] = end - count;
    else words[this.firstAt] = words[this.endAt] = 0;
    this.limit = 0;
  }
}

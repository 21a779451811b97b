import { RingEnd, RingHeader } from "../kernel/index.js";
import {
  type AbortOptions,
  type Burst,
  checkSlice,
  copyItems,
  RingwayError,
  signalOf,
} from "../shm/index.js";
import type { RingBase } from "./base.js";
import { StagedEnd } from "./staged.js";

/** The settings of a ring's `reader()`. */
export interface ReaderOptions {
  /**
   * Takes up to this many items (4096 at most) out of the ring at a time, which makes `pop()` much
   * faster. Items read ahead are this reader's: no other gets them, and the ring's `size` leaves them out.
   */
  buffer?: number;
}

/**
 * Takes items from a ring. A `timeoutMs` above 0 (or `Infinity`) lets a call block the thread; the
 * `Async` forms wait without blocking. Every wait ends when a closed ring has nothing more to give.
 */
export class RingReader<T extends number = number> extends StagedEnd {
  /** `words[at..stop)` is out of the ring and not yet handed out. It starts at `ahead`. */
  private at: number;
  private stop: number;
  private readonly ahead: number;
  /** The index in `words` of the RingEnd's `Taken`, which means nothing for events. */
  private readonly takenAt: number;

  /** @internal */
  constructor(ring: RingBase, options: ReaderOptions) {
    super(ring, RingHeader.Readers, options);
    this.at = this.stop = this.ahead = this.staged + this.maxBurst;
    this.takenAt = (this.end + RingEnd.Taken) >> 2;
  }

  /** Items read ahead. */
  get buffered(): number {
    return this.stop - this.at;
  }

  /** Whether the ring is closed and empty, so that nothing more will come. */
  get drained(): boolean {
    this.checkOpen();
    return this.buffered === 0 && this.finished() && this.kernel.ringSize(this.ring) === 0;
  }

  /** The next item, or `undefined` if there is none. */
  pop(timeoutMs = 0): T | undefined {
    if (this.at === this.stop && !this.fill(1, 1, timeoutMs)) return undefined;
    this.words[this.takenAt]--;
    return this.words[this.at++] as T;
  }

  /**
   * Fills `into` from `start` with as many items as there are, up to `end`, and returns how many. The
   * rest of that range may be overwritten.
   */
  popBurst(into: Burst<T>, start = 0, end = into.length, timeoutMs = 0): number {
    checkSlice(this.name, start, end, into.length);
    return start === end ? 0 : this.get(into, start, 1, Math.min(end - start, this.maxBurst), timeoutMs);
  }

  /** Fills all of `into` from `start` to `end`, or takes nothing and returns false. */
  popBulk(into: Burst<T>, start = 0, end = into.length, timeoutMs = 0): boolean {
    checkSlice(this.name, start, end, into.length);
    const count = end - start;
    this.checkBulk(count);
    return count === 0 || this.get(into, start, count, count, timeoutMs) > 0;
  }

  /** The next item, or `undefined` once the ring is drained. */
  async popAsync(options: AbortOptions = {}): Promise<T | undefined> {
    return (await this.whenReady(() => this.pop(), null, options)) ?? undefined;
  }

  /** Waits for at least one item. Resolves to how many it put in `into`: 0 once the ring is drained. */
  async popBurstAsync(
    into: Burst<T>,
    start = 0,
    end = into.length,
    options: AbortOptions = {},
  ): Promise<number> {
    return start === end ? 0 : this.whenReady(() => this.popBurst(into, start, end) || undefined, 0, options);
  }

  /** Fills all of `into` from `start` to `end`. Resolves to false, with nothing taken, if the ring closes with too few. */
  async popBulkAsync(
    into: Burst<T>,
    start = 0,
    end = into.length,
    options: AbortOptions = {},
  ): Promise<boolean> {
    return this.whenReady(() => this.popBulk(into, start, end) || undefined, false, options);
  }

  /** Yields items until the ring is drained. Leaving the loop loses none. */
  async *values(options: AbortOptions = {}): AsyncGenerator<T, void> {
    for (let item; (item = await this.popAsync(options)) !== undefined;) yield item;
  }

  /** Yields each item, until the ring is closed and empty. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void> {
    return this.values();
  }

  /** Lets go of the ring without closing it. Refused while items are read ahead: pop those first. */
  override release(): void {
    if (this.buffered > 0)
      throw new RingwayError(
        "ERR_IN_USE",
        this.name,
        `${this.buffered} items are read ahead and would be lost`,
      );
    super.release();
  }

  /** @internal */
  override abandon(): void {
    if (this.carriesEvents) this.loseEvents(this.words.subarray(this.at, this.stop));
    else this.loseItems(this.buffered);
    this.at = this.stop;
    super.abandon();
  }

  private finished(): boolean {
    return this.kernel.ringFinished(this.ring) === 1;
  }

  private get(into: Int32Array, start: number, least: number, most: number, timeoutMs: number): number {
    const address = this.bursts.locate(into);
    const count =
      address === 0 || this.bufferSize > 1
        ? this.getBuffered(into, address, start, least, most, timeoutMs)
        : this.take(address + (start << 2), least, most, timeoutMs);
    this.words[this.takenAt] -= count;
    return count;
  }

  private getBuffered(
    into: Int32Array,
    address: number,
    start: number,
    least: number,
    most: number,
    timeoutMs: number,
  ): number {
    if (this.buffered < least && !this.fill(least, most, timeoutMs)) return 0;
    const count = Math.min(most, this.buffered);
    if (address !== 0) this.kernel.copyWords(address + (start << 2), this.at << 2, count);
    else copyItems(into, start, this.words, this.at, count);
    this.at += count;
    return count;
  }

  /** Brings what is read ahead up to `least` items or more, or leaves it as it is. */
  private fill(least: number, most: number, timeoutMs: number): boolean {
    const { ahead, buffered } = this;
    if (buffered > 0) this.words.copyWithin(ahead, this.at, this.stop);
    this.at = ahead;
    this.stop = ahead + buffered;
    this.stop += this.take(
      this.stop << 2,
      least - buffered,
      Math.max(most, this.bufferSize) - buffered,
      timeoutMs,
    );
    return this.buffered >= least;
  }

  private take(to: number, least: number, most: number, timeoutMs: number): number {
    this.checkOpen();
    const count = this.kernel.ringPop(this.end, to, least, most);
    return count > 0 || timeoutMs === 0 ? count : this.takeBlocking(to, least, most, timeoutMs);
  }

  private takeBlocking(to: number, least: number, most: number, timeoutMs: number): number {
    for (this.waiter.begin(timeoutMs); this.waiter.pause();) {
      const count = this.kernel.ringPop(this.end, to, least, most);
      // The last items may arrive between an attempt and the close, hence the second.
      if (count === 0 && this.finished()) return this.kernel.ringPop(this.end, to, least, most);
      if (count > 0) return count;
    }
    return 0;
  }

  private whenReady<R, End>(
    attempt: () => R | undefined,
    atEnd: End,
    options: AbortOptions,
  ): Promise<R | End> {
    return this.queue.run<R | End>(
      () => attempt() ?? (this.finished() ? (attempt() ?? atEnd) : undefined),
      signalOf(this.name, options),
    );
  }
}

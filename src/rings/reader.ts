import { RingHeader } from "../kernel/index.js";
import { type AbortOptions, type Burst, checkSlice } from "../shm/index.js";
import type { RingBase } from "./base.js";
import { StagedEnd } from "./staged.js";

/**
 * Takes items from a ring. A `timeoutMs` above 0 (or `Infinity`) lets a call block the thread; the
 * `Async` forms wait without blocking. Every wait ends when a closed ring has nothing more to give.
 */
export class RingReader<T extends number = number> extends StagedEnd {
  /** @internal */
  constructor(ring: RingBase) {
    super(ring, RingHeader.Readers);
  }

  /** Whether the ring is closed and empty, so that nothing more will come. */
  get drained(): boolean {
    this.checkOpen();
    return this.finished() && this.kernel.ringSize(this.ring) === 0;
  }

  /** The next item, or `undefined` if there is none. */
  pop(timeoutMs = 0): T | undefined {
    return this.take(1, 1, timeoutMs) === 0 ? undefined : (this.words[this.staged] as T);
  }

  /** Fills `into` from `start` with as many items as there are, up to `end`, and returns how many. */
  popBurst(into: Burst<T>, start = 0, end = into.length, timeoutMs = 0): number {
    checkSlice(this.name, start, end, into.length);
    if (start === end) return 0;
    return this.copyOut(into, start, this.take(1, Math.min(end - start, this.maxBurst), timeoutMs));
  }

  /** Fills all of `into` from `start` to `end`, or takes nothing and returns false. */
  popBulk(into: Burst<T>, start = 0, end = into.length, timeoutMs = 0): boolean {
    checkSlice(this.name, start, end, into.length);
    const count = end - start;
    this.checkBulk(count);
    return count === 0 || this.copyOut(into, start, this.take(count, count, timeoutMs)) > 0;
  }

  /** The next item, or `undefined` once the ring is drained. */
  async popAsync(options: AbortOptions = {}): Promise<T | undefined> {
    return (await this.whenReady(() => this.pop(), null, options)) ?? undefined;
  }

  /** Waits for at least one item. Resolves to how many it put in `into`: 0 once the ring is drained. */
  async popBurstAsync(into: Burst<T>, options: AbortOptions = {}): Promise<number> {
    return into.length === 0 ? 0 : this.whenReady(() => this.popBurst(into) || undefined, 0, options);
  }

  /** Fills all of `into`. Resolves to false, with nothing taken, if the ring closes with too few. */
  popBulkAsync(into: Burst<T>, options: AbortOptions = {}): Promise<boolean> {
    return this.whenReady(() => this.popBulk(into) || undefined, false, options);
  }

  /** Yields items until the ring is drained. It reads none ahead, so leaving the loop loses none. */
  async *values(options: AbortOptions = {}): AsyncGenerator<T, void> {
    for (let item; (item = await this.popAsync(options)) !== undefined;) yield item;
  }

  [Symbol.asyncIterator](): AsyncGenerator<T, void> {
    return this.values();
  }

  private finished(): boolean {
    return this.kernel.ringFinished(this.ring) === 1;
  }

  private take(least: number, most: number, timeoutMs: number): number {
    this.checkOpen();
    const count = this.kernel.ringPop(this.end, least, most);
    return count > 0 || timeoutMs === 0 ? count : this.takeBlocking(least, most, timeoutMs);
  }

  private takeBlocking(least: number, most: number, timeoutMs: number): number {
    for (this.waiter.begin(timeoutMs); this.waiter.pause();) {
      // Read before the attempt: the last items may arrive between an attempt and the close.
      const finished = this.finished();
      const count = this.kernel.ringPop(this.end, least, most);
      if (count > 0 || finished) return count;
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
      options.signal,
    );
  }

  private copyOut(into: Int32Array, start: number, count: number): number {
    const { words, staged } = this;
    for (let i = 0; i < count; i++) into[start + i] = words[staged + i];
    return count;
  }
}

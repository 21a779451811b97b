import { RecordHeader, RecordState, RingHeader, RingStatus } from "../kernel/index.js";
import { type AbortOptions, checkInteger, RingwayError, signalOf } from "../shm/index.js";
import { type RingBase, RingEndBase } from "./base.js";

/** Gets a record's place in the ring's `bytes`, which is good only until the handler returns. */
export type RecordHandler = (offset: number, length: number) => void;

const DEFAULT_BURST = 256;

/** Reads records in place. Every wait ends when the ring is closed and empty. */
export class RecordReader extends RingEndBase {
  private reading = false;

  /** @internal */
  constructor(
    ring: RingBase,
    private readonly bytes: Uint8Array,
  ) {
    super(ring, RingHeader.Readers, false, 0);
  }

  /** Whether the ring is closed and empty, so that nothing more will come. */
  get drained(): boolean {
    this.checkOpen();
    return this.kernel.ringClosed(this.ring) === 1 && this.kernel.recordUsed(this.ring) === 0;
  }

  /** Calls `handler` for up to `limit` records, and returns how many. One whose handler throws counts as read. */
  read(handler: RecordHandler, limit = DEFAULT_BURST, timeoutMs = 0): number {
    checkInteger(this.name, "limit", limit, 1, 2 ** 30);
    let count = this.readBurst(handler, limit);
    if (count > 0) return count;
    for (this.waiter.begin(timeoutMs); count === 0 && !this.drained && this.waiter.pause();) {
      count = this.readBurst(handler, limit);
    }
    return count;
  }

  /** Waits for at least one record. Resolves to how many it read: 0 once the ring is drained. */
  async readAsync(handler: RecordHandler, options: AbortOptions & { limit?: number } = {}): Promise<number> {
    return this.queue.run(
      () => this.read(handler, options.limit) || (this.drained ? 0 : undefined),
      signalOf(this.name, options, "limit"),
    );
  }

  /** Yields a copy of each record, outside shared memory, until the ring is drained. */
  async *values(options: AbortOptions = {}): AsyncGenerator<Uint8Array, void> {
    let record = new Uint8Array(0);
    const copy: RecordHandler = (offset, length) => (record = this.bytes.slice(offset, offset + length));
    while ((await this.readAsync(copy, { ...options, limit: 1 })) > 0) yield record;
  }

  /** Yields a copy of each record, until the ring is closed and empty. */
  [Symbol.asyncIterator](): AsyncGenerator<Uint8Array, void> {
    return this.values();
  }

  override release(): void {
    this.checkNotReading();
    super.release();
  }

  /** @internal The thread may be exiting from a handler. */
  override abandon(): void {
    this.kernel.recordRelease(this.end);
    super.abandon();
  }

  private checkNotReading(): void {
    if (this.reading)
      throw new RingwayError("ERR_INVALID_STATE", this.name, "a handler cannot use its own reader");
  }

  private readBurst(handler: RecordHandler, limit: number): number {
    this.checkOpen();
    this.checkNotReading();
    const { kernel, end, words } = this;
    const states = this.ring + RingHeader.Slots - RecordHeader.Size + RecordHeader.State;
    let count = 0;
    this.reading = true;
    try {
      for (let offset; count < limit && (offset = kernel.recordNext(end)) !== RingStatus.None; count++) {
        handler(offset, words[(states + offset) >> 2] - RecordState.Committed);
      }
    } finally {
      this.reading = false;
      kernel.recordRelease(end);
    }
    return count;
  }
}

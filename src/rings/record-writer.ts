import { RecordState, RingFlag, RingHeader, RingStatus } from "../kernel/index.js";
import { type AbortOptions, checkInteger, RingwayError, signalOf } from "../shm/index.js";
import { type RingBase, RingEndBase } from "./base.js";

const NO_CLAIM = -1;

/**
 * Writes records: claim, fill in place, then commit or abort. The reader gets records in the order of
 * their claims, so an open claim holds back later ones. Claiming in a closed ring throws.
 */
export class RecordWriter extends RingEndBase {
  private claimOffset = NO_CLAIM;
  private claimLength = 0;

  /** @internal */
  constructor(
    ring: RingBase,
    private readonly bytes: Uint8Array,
    private readonly maxLength: number,
  ) {
    super(ring, RingHeader.Writers, ring.hasFlag(RingFlag.ManyWriters), 0);
  }

  /** Reserves `length` zeroed bytes. Returns their offset in the ring's `bytes`, or `undefined` if it is full. */
  claim(length: number, timeoutMs = 0): number | undefined {
    this.checkClaim(length);
    let offset = this.kernel.recordClaim(this.end, length);
    if (offset === RingStatus.None) {
      for (this.waiter.begin(timeoutMs); offset === RingStatus.None && this.waiter.pause();) {
        offset = this.kernel.recordClaim(this.end, length);
      }
    }
    if (offset === RingStatus.Closed) throw this.closedError();
    if (offset === RingStatus.None) return undefined;
    this.claimOffset = offset;
    this.claimLength = length;
    return offset;
  }

  /** Publishes the claimed record, or its first `length` bytes. */
  commit(length = this.claimLength): void {
    this.settle(RecordState.Committed + checkInteger(this.name, "length", length, 0, this.claimLength));
  }

  /** Gives up the claim. The reader never sees it. */
  abort(): void {
    this.settle(RecordState.Skip);
  }

  /** Claims, copies and commits. False if the ring is full. */
  write(record: Uint8Array, timeoutMs = 0): boolean {
    const offset = this.claim(record.length, timeoutMs);
    if (offset === undefined) return false;
    this.bytes.set(record, offset);
    this.commit();
    return true;
  }

  /** As `claim`, but waits for room without blocking the thread. */
  async claimAsync(length: number, options: AbortOptions = {}): Promise<number> {
    return this.queue.run(() => this.claim(length), signalOf(this.name, options));
  }

  /** As `write`, but waits for room without blocking the thread. */
  async writeAsync(record: Uint8Array, options: AbortOptions = {}): Promise<void> {
    await this.queue.run(() => this.write(record) || undefined, signalOf(this.name, options));
  }

  /** Closes the ring for all writers, and releases this one. */
  close(): void {
    this.checkNoClaim();
    this.kernel.ringClose(this.ring);
    this.release();
  }

  override release(): void {
    if (this.end !== 0) this.checkNoClaim();
    super.release();
  }

  /** @internal */
  override abandon(): void {
    if (this.claimOffset !== NO_CLAIM) {
      this.abort();
      this.loseItems(1);
    }
    super.abandon();
  }

  private checkNoClaim(): void {
    this.checkOpen();
    if (this.claimOffset === NO_CLAIM) return;
    throw new RingwayError("ERR_INVALID_STATE", this.name, "commit or abort the open claim first");
  }

  private checkClaim(length: number): void {
    this.checkNoClaim();
    if (length > this.maxLength) {
      throw new RingwayError(
        "ERR_TOO_LARGE",
        this.name,
        `a record holds at most ${this.maxLength} bytes here, not ${length}`,
      );
    }
    checkInteger(this.name, "length", length, 0, this.maxLength);
  }

  private settle(state: number): void {
    if (this.claimOffset === NO_CLAIM)
      throw new RingwayError("ERR_INVALID_STATE", this.name, "there is no open claim");
    this.kernel.recordCommit(this.end, state);
    this.claimOffset = NO_CLAIM;
  }
}

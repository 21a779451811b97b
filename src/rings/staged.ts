import { RingEnd, RingFlag, RingHeader } from "../kernel/index.js";
import { BurstLocator, checkInteger, checkOptions, RingwayError } from "../shm/index.js";
import { type RingBase, RingEndBase } from "./base.js";

/** The most items that one call moves, and that a writer buffers. */
const MAX_BURST = 4096;

/** An end of a word ring. Items pass through its staging area, since the kernel sees only the arena. */
export abstract class StagedEnd extends RingEndBase {
  /** @internal Index in `words` of the staging area. */
  protected readonly staged: number;
  /** @internal Its length. */
  protected readonly maxBurst: number;
  /** @internal */
  protected readonly carriesEvents: boolean;
  /** @internal 1 when nothing is buffered. */
  protected readonly bufferSize: number;
  /** @internal */
  protected readonly bursts: BurstLocator;

  /** @internal */
  constructor(ring: RingBase, role: RingHeader.Writers | RingHeader.Readers, options: { buffer?: number }) {
    checkOptions(ring.name, options, ["buffer"]);
    const bufferSize = checkInteger(ring.name, "buffer", options.buffer ?? 1, 1, MAX_BURST);
    const maxBurst = Math.min(ring.capacity, MAX_BURST);
    super(
      ring,
      role,
      ring.hasFlag(role === RingHeader.Writers ? RingFlag.ManyWriters : RingFlag.ManyReaders),
      // A reader's second half holds what it has read ahead.
      role === RingHeader.Writers ? maxBurst : 2 * maxBurst,
    );
    this.staged = (this.end + RingEnd.Staged) >> 2;
    this.maxBurst = maxBurst;
    this.bufferSize = Math.min(bufferSize, maxBurst);
    this.bursts = new BurstLocator(this.words.buffer);
    this.carriesEvents = ring.hasFlag(RingFlag.Events);
  }

  /** @internal A bulk that could never succeed is an error, where it would otherwise be a hang. */
  protected checkBulk(count: number): void {
    if (count <= this.maxBurst) return;
    throw new RingwayError(
      "ERR_TOO_LARGE",
      this.name,
      `a bulk holds at most ${this.maxBurst} items here, not ${count}`,
    );
  }
}

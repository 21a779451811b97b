import { RingEnd, RingFlag, RingHeader } from "../kernel/index.js";
import { RingwayError } from "../shm/index.js";
import { type RingBase, RingEndBase } from "./base.js";

/** The most items that one call moves, and that a writer buffers. */
export const MAX_BURST = 4096;

/** An end of a word ring. Items pass through its staging area, since the kernel sees only the arena. */
export abstract class StagedEnd extends RingEndBase {
  /** @internal Index in `words` of the staging area. */
  protected readonly staged: number;
  /** @internal Its length. */
  protected readonly maxBurst: number;
  /** @internal */
  protected readonly carriesEvents: boolean;

  /** @internal */
  constructor(ring: RingBase, role: RingHeader.Writers | RingHeader.Readers) {
    const maxBurst = Math.min(ring.capacity, MAX_BURST);
    super(
      ring,
      role,
      ring.hasFlag(role === RingHeader.Writers ? RingFlag.ManyWriters : RingFlag.ManyReaders),
      maxBurst,
    );
    this.staged = (this.end + RingEnd.Staged) >> 2;
    this.maxBurst = maxBurst;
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

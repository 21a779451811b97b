// What is measured at the far end of a link.
import type { SimulatedLink } from "../report/index.js";
import { ANY_NUMBER, bucketOf, middleOf, OCTAVE } from "../stage/index.js";

const NO_BUCKETS = new Float64Array(0);

export type Arrived = Pick<SimulatedLink, "delivered" | "deliveredBytes" | "delayNs">;

/** A link with this many runs of equal delays counts the further ones in an array, which is faster than a map but may be larger. */
const RUNS_IN_MAP = 256;

/** Counts a link's deliveries by their delay. It keeps no buckets while all delays are alike. */
export class Arrivals {
  /** The latest deliveries, which all had one delay, and are not yet in the figures below. */
  private runNs = ANY_NUMBER;
  private runLength = 0;
  private bytes = ANY_NUMBER;
  /** Those that were still on the link at the end. */
  stranded = 0;
  private runs = 0;
  private count = 0;
  private sumNs = ANY_NUMBER;
  private minNs = Infinity;
  private maxNs = ANY_NUMBER;
  private sparse: Map<number, number> | undefined = undefined;
  /** The sizes of the buckets from `firstBucket` on. */
  private dense = NO_BUCKETS;
  private firstBucket = 0;

  constructor() {
    this.bytes = this.sumNs = this.maxNs = 0;
  }

  add(delayNs: number, bytes: number): void {
    if (delayNs !== this.runNs) {
      this.endRun();
      this.runNs = delayNs;
    }
    this.runLength++;
    this.bytes += bytes;
  }

  summarize(): Arrived {
    this.endRun();
    const { count, maxNs: max } = this;
    const min = Math.min(this.minNs, max);
    const dense = Array.from(this.dense, (size, at) => [this.firstBucket + at, size]);
    const buckets = [...(this.sparse ?? []), ...dense].sort(([a], [b]) => a - b);
    const percentile = (percent: number): number => {
      let left = Math.ceil((count * percent) / 100);
      const found = buckets.find(([, size]) => (left -= size) <= 0);
      return found ? Math.min(max, Math.max(min, Math.floor(middleOf(found[0])))) : min;
    };
    const mean = count && this.sumNs / count;
    return {
      delivered: count,
      deliveredBytes: this.bytes,
      delayNs: { min, mean, p50: percentile(50), p90: percentile(90), p99: percentile(99), max },
    };
  }

  private endRun(): void {
    const { runNs, runLength } = this;
    if (runLength === 0) return;
    const bucket = bucketOf(runNs);
    const at = bucket - this.firstBucket;
    if (at >= 0 && at < this.dense.length) this.dense[at] += runLength;
    else if (this.count > 0) this.addOutside(bucket, runLength);
    this.count += runLength;
    this.sumNs += runNs * runLength;
    if (runNs < this.minNs) this.minNs = runNs;
    if (runNs > this.maxNs) this.maxNs = runNs;
    this.runLength = 0;
  }

  /** Adds to a bucket that the array lacks. The bucket of no delay lies far below all others, and stays in the map. */
  private addOutside(bucket: number, size: number): void {
    const sparse = (this.sparse ??= new Map([[bucketOf(this.minNs), this.count]]));
    if (++this.runs < RUNS_IN_MAP || bucket === 0)
      return void sparse.set(bucket, (sparse.get(bucket) ?? 0) + size);
    const { dense, firstBucket } = this;
    const start = bucket & -OCTAVE;
    const first = dense.length > 0 ? Math.min(firstBucket, start) : start;
    this.dense = new Float64Array(Math.max(firstBucket + dense.length, start + OCTAVE) - first);
    if (dense.length > 0) this.dense.set(dense, firstBucket - first);
    this.firstBucket = first;
    this.dense[bucket - first] = size;
  }
}

// A distribution of values. It keeps only the buckets that are in use.
import { bucketOf, edgeOf } from "./buckets.js";

/** Of no values, the figures are NaN. The percentiles are less than 1% nearer to 0 than the true ones. */
export interface HistogramSummary {
  count: number;
  mean: number;
  min: number;
  max: number;
  p50: number;
  p90: number;
  p99: number;
  p999: number;
  /** The buckets that are in use, in ascending order. A bucket's value is its edge that is nearer to 0. */
  buckets: [value: number, count: number][];
}

export class Histogram {
  private count = 0;
  private sum = 0;
  private min = Infinity;
  private max = -Infinity;
  private readonly counts = new Map<number, number>();

  add(value: number): void {
    this.count++;
    this.sum += value;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
    // Adding 0 makes 0 of -0.
    const bucket = bucketOf(value + 0);
    this.counts.set(bucket, (this.counts.get(bucket) ?? 0) + 1);
  }

  summary(): HistogramSummary {
    const { count } = this;
    const [min, max] = count > 0 ? [this.min, this.max] : [NaN, NaN];
    const buckets = [...this.counts].map(([bucket, times]): [number, number] => [edgeOf(bucket), times]);
    buckets.sort(([a], [b]) => a - b);
    const [p50, p90, p99, p999] = [500, 900, 990, 999].map((thousandths) => {
      let left = (count * thousandths) / 1000;
      const edge = buckets.find(([, times]) => (left -= times) <= 0)?.[0] ?? NaN;
      return Math.min(max, Math.max(min, edge));
    });
    return { count, mean: this.sum / count, min, max, p50, p90, p99, p999, buckets };
  }
}

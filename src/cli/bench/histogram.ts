// Latencies in buckets that each reach 0.2% further than the last. Counting one takes no branch: in a library's histogram,
// a new least or greatest value does, and V8 then compiles the meter again in the midst of the measurement.

const BUCKETS_PER_E = 500;
/** About three hours. */
const LONGEST_NS = 1e13;
export const BUCKETS = bucketOf(LONGEST_NS) + 1;

export function bucketOf(nanoseconds: number): number {
  return (BUCKETS_PER_E * Math.log(1 + Math.min(nanoseconds, LONGEST_NS))) | 0;
}

/** The upper end of the bucket in which `percentile` percent of the `total` values have been reached. */
export function valueAt(counts: Float64Array, total: number, percentile: number): number {
  let bucket = 0;
  for (let left = (total * percentile) / 100; bucket < BUCKETS - 1 && (left -= counts[bucket]) > 0;) bucket++;
  return Math.ceil(Math.exp((bucket + 1) / BUCKETS_PER_E) - 1);
}

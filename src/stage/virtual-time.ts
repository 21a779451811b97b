// Virtual clocks show whole nanoseconds. An event that falls between two happens at the later one, and remembers how
// much earlier it really was. What follows from it counts from there, so that fractions never add up to an error.

/** A time that is less than this past a whole nanosecond is taken for an error of floating point. */
const TOLERANCE_NS = 1e-6;

/**
 * The first value of a field that is to hold times or sums. V8 would take one that began as 0 for a small integer, and
 * when it outgrew that, would rebuild the objects one by one and leave the code that reads them twice as slow.
 */
export const ANY_NUMBER = NaN;

/** The whole nanoseconds that cover a span, or 0 for one that is negative. */
export function roundUpNs(spanNs: number): number {
  return spanNs > TOLERANCE_NS ? Math.ceil(spanNs - TOLERANCE_NS) : 0;
}

// The monotonic clock that all threads of an arena share.
import { ArenaHeader } from "../kernel/index.js";

/** The system's monotonic nanoseconds, as last read. The arena is little-endian, and so is this. */
const reading = new BigInt64Array(1);
const halves = new Uint32Array(reading.buffer);

/**
 * In Node, `performance.now()` may count from each thread's own start. Of the other ways to read its clock, only a bigint
 * that goes straight into an array allocates nothing.
 */
const readClock: () => void =
  typeof process === "object"
    ? () => void (reading[0] = process.hrtime.bigint())
    : () =>
        void (reading[0] =
          1000n * BigInt(Math.floor(performance.timeOrigin * 1e3)) +
          BigInt(Math.floor(performance.now() * 1e6)));

/** The whole second of the system's monotonic clock. */
export function systemSeconds(): number {
  readClock();
  return Number(reading[0] / 1_000_000_000n);
}

/** What `readMonotonic` last read. */
export const lastNs = new Float64Array(1);

/** As `monotonicNs`, into `lastNs`. V8 allocates to return a large number unless it inlines the call, so hot paths use this. */
export function readMonotonic(arena: { doubles: Float64Array }): void {
  readClock();
  lastNs[0] = halves[1] * 2 ** 32 - arena.doubles[ArenaHeader.Epoch >> 3] * 1e9 + halves[0];
}

/** Nanoseconds since the arena was created, give or take a second. */
export function monotonicNs(arena: { doubles: Float64Array }): number {
  readMonotonic(arena);
  return lastNs[0];
}

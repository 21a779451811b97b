// The time of day, finer than `Date.now()` gives it. The fraction comes from the monotonic clock, which stands still
// in a suspend and ignores a step of the system's clock. So the two are compared, and their distance is set anew.
import { realTime } from "./real-time.js";

/** The clocks are compared at most this often, and may differ by this much. */
const TOLERANCE_MS = 1;

const clock = { originMs: realTime.originMs, comparedAtMs: -Infinity };

function compare(beforeMs: number): void {
  // `Date.now()` rounds down. It is read between two monotonic readings, so that a pause here is not taken for a step.
  const dateMs = realTime.dateMs() + 0.5;
  const afterMs = realTime.nowMs();
  const isBehind = clock.originMs + afterMs < dateMs - TOLERANCE_MS;
  const isAhead = clock.originMs + beforeMs > dateMs + TOLERANCE_MS;
  if (isBehind || isAhead) clock.originMs = dateMs - afterMs;
  clock.comparedAtMs = afterMs;
}

/** Milliseconds since 1970, with a fraction. */
export function wallClockMs(): number {
  const nowMs = realTime.nowMs();
  if (Math.abs(nowMs - clock.comparedAtMs) >= TOLERANCE_MS) compare(nowMs);
  return clock.originMs + nowMs;
}

/** The time of day at which this thread's `realTime.nowMs()` would have read 0, had the system's clock never stepped. */
export function wallOriginMs(): number {
  compare(realTime.nowMs());
  return clock.originMs;
}

// The monotonic clock that all threads of an arena share.
import { ArenaHeader } from "../kernel/index.js";
import type { Arena } from "./arena.js";

/** Seconds and nanoseconds. In Node, `performance.now()` may count from each thread's own start. */
export const systemTime: () => [number, number] =
  typeof process === "object"
    ? () => process.hrtime()
    : () => {
        const origin = Math.floor(performance.timeOrigin / 1000);
        return [origin, (performance.timeOrigin - 1000 * origin + performance.now()) * 1e6];
      };

/** Nanoseconds since the arena was created, give or take a second. V8 allocates a little for each reading. */
export function monotonicNs(arena: Arena): number {
  const time = systemTime();
  return (time[0] - arena.doubles[ArenaHeader.Epoch >> 3]) * 1e9 + time[1];
}

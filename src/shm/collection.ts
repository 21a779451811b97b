// Having the garbage collector give back the memory of arenas that are no longer used.
//
// An arena's pages go back to the system only when a major collection finds it unreachable. V8 does not count shared
// memory when it decides whether one is due, so a program that makes one arena after another would pile up hundreds
// of dead ones. V8 does count ordinary buffers, and a large one that is never written takes no RAM. So when the process
// has grown, such a buffer stands in for the arenas, and V8 begins a collection in its own, incremental way.
//
// Reusing an arena would be faster, but whoever still had a view on its bytes would see the next user's data there.
import { realTime } from "./real-time.js";

const MiB = 2 ** 20;
/** V8 considers a collection after each 64 MiB of buffers. */
const STAND_IN_BYTES = 128 * MiB;
const LEAST_GROWTH = 16 * MiB;
/** A collection costs more in a large program, which therefore has to grow by this share of its size as well. */
const LEAST_GROWTH_SHARE = 1 / 8;
const DROP_MS = 100;

/** The least resident memory that has been seen since a collection was last prompted. */
let lowest = Infinity;

/** Calls `collectIfGrown` once the user of an arena that is finished with has had time to drop it. */
export function collectSoon(): void {
  realTime.setTimeout(collectIfGrown, DROP_MS).unref();
}

/** Prompts a collection if the process has grown since the earlier calls. Outside Node it does nothing. */
export function collectIfGrown(): void {
  try {
    const resident = process.memoryUsage.rss();
    lowest = Math.min(lowest, resident);
    if (resident - lowest < Math.max(LEAST_GROWTH, lowest * LEAST_GROWTH_SHARE)) return;
    lowest = resident;
    new ArrayBuffer(STAND_IN_BYTES);
  } catch {
    // Where the figure or the address space cannot be had, the collector keeps its own pace.
  }
}

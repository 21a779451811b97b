// The monotonic clock that all threads of an arena share.
//
// In Node every thread can read the system's monotonic clock, and the arena's header says when on that clock the arena's
// own read 0. In Bun, Deno and browsers a thread's clock counts from that thread's start. There the header gives that
// moment as a time of day, and a thread works out once, as it attaches, when that was on its own clock. From then on it
// reads its own clock alone, so the arena's never steps.
import { ArenaHeader } from "../kernel/index.js";
import { hrtime, realTime } from "./real-time.js";
import { RUNTIME } from "./runtime.js";
import { wallOriginMs } from "./wall-clock.js";

/** One thread's view of an arena, as far as its clock goes. */
interface Timed {
  /** What this thread's own clock read, in nanoseconds, when the arena's read 0. */
  readonly clockOriginNs: number;
}

const SECOND = 1_000_000_000n;

/** This thread's own clock in nanoseconds, as last read. The arena is little-endian, and so is this. */
const reading = new BigInt64Array(1);
const halves = new Uint32Array(reading.buffer);

/** Of the ways to read Node's clock, only a bigint that goes straight into an array allocates nothing. */
const readClock: () => void =
  RUNTIME === "Node"
    ? () => void (reading[0] = hrtime!())
    : () => void (reading[0] = BigInt(Math.floor(realTime.nowMs() * 1e6)));

/** What turns a time on this thread's own clock into one that means the same to every thread. */
function distanceToCommonNs(): bigint {
  return RUNTIME === "Node" ? 0n : 1000n * BigInt(Math.round(wallOriginMs() * 1e3));
}

function epochIn(buffer: ArrayBufferLike): BigInt64Array {
  return new BigInt64Array(buffer, ArenaHeader.Epoch, 1);
}

/** Sets a new arena's clock to count from the last whole second. */
export function startClock(buffer: ArrayBufferLike): void {
  readClock();
  Atomics.store(epochIn(buffer), 0, reading[0] - (reading[0] % SECOND) + distanceToCommonNs());
}

/** The `clockOriginNs` of a thread that is attaching. */
export function joinClock(buffer: ArrayBufferLike): number {
  return Number(Atomics.load(epochIn(buffer), 0) - distanceToCommonNs());
}

/** Keeps the header true for a thread that is about to attach, although the time of day has been set or the machine has slept. */
export function restateClock(buffer: ArrayBufferLike, { clockOriginNs }: Timed): void {
  Atomics.store(epochIn(buffer), 0, BigInt(clockOriginNs) + distanceToCommonNs());
}

/** What `readMonotonic` last read. */
export const lastNs = new Float64Array(1);

/** As `monotonicNs`, into `lastNs`. V8 allocates to return a large number unless it inlines the call, so hot paths use this. */
export function readMonotonic(arena: Timed): void {
  readClock();
  lastNs[0] = halves[1] * 2 ** 32 - arena.clockOriginNs + halves[0];
}

/** Nanoseconds since the arena was created, give or take a second. */
export function monotonicNs(arena: Timed): number {
  readMonotonic(arena);
  return lastNs[0];
}

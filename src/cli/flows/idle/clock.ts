import { TICK_NS } from "./protocol.js";

const TICKS_PER_SECOND = 1e9 / TICK_NS;

/**
 * The time of `flows --idle`, in whole ticks and a rest. It can follow the packets' timestamps as a pipeline's capture time
 * does. That would hand the stage one packet at a time, and so make it three times as slow.
 */
export class Clock {
  tick = 0;
  /** Nanoseconds into the tick. */
  rest = 0;
  /** The latest timestamp so far. */
  private seconds = NaN;
  private nanoseconds = 0;

  /** @param longestGap Seconds. A longer gap counts as about this long, so that the ticks stay exact whatever the timestamps are. */
  constructor(private readonly longestGap: number) {}

  set(nowNs: number): void {
    this.tick = Math.floor(nowNs / TICK_NS);
    this.rest = nowNs - this.tick * TICK_NS;
  }

  /** Counts from the first timestamp, and stands still for one that is NaN or no later than the latest. */
  follow(seconds: Float64Array, nanoseconds: Int32Array, index: number): void {
    if (Number.isNaN(seconds[index])) return;
    const whole = seconds[index] - this.seconds;
    const fraction = nanoseconds[index] - this.nanoseconds;
    if (whole < 0 || (whole === 0 && fraction <= 0)) return;
    this.seconds = seconds[index];
    this.nanoseconds = nanoseconds[index];
    if (Number.isNaN(whole)) return;
    const sum = this.rest + fraction;
    const carried = Math.floor(sum / TICK_NS);
    this.tick += Math.min(whole, this.longestGap) * TICKS_PER_SECOND + carried;
    this.rest = sum - carried * TICK_NS;
  }
}

// A token bucket. Its tokens are billionths of a bit, so that a whole rate adds a whole number of them in each
// nanosecond, and no rounding builds up.
import { checkInteger, invalidArgument } from "../../shm/index.js";

/** The token bucket of a `policer` or a `shaper`. */
export interface RateOptions {
  /** The rate in the long run. A packet counts as its `wireLength`. */
  bitsPerSecond: number;
  /** How much may pass at once after a pause. By default what the rate allows in 10 ms, and at least 3028 bytes. */
  burstBytes?: number;
}

const TOKENS_PER_BYTE = 8e9;
const TWO_FRAMES = 3028;
const MOST_RATE = 1e15;

export class TokenBucket {
  private readonly rate: number;
  private readonly size: number;
  /** What it held at `filledNs`. It is negative after a packet that is larger than the bucket. */
  private tokens: number;
  private filledNs = -Infinity;

  constructor({ bitsPerSecond, burstBytes }: Required<RateOptions>) {
    this.rate = bitsPerSecond;
    this.tokens = this.size = burstBytes * TOKENS_PER_BYTE;
  }

  fill(nowNs: number): void {
    this.tokens = Math.min(this.size, this.tokens + (nowNs - this.filledNs) * this.rate);
    this.filledNs = nowNs;
  }

  /** Pays for a packet, if it can. One that is larger than the bucket needs a full one, and leaves a debt. */
  take(bytes: number): boolean {
    const cost = bytes * TOKENS_PER_BYTE;
    if (this.tokens < Math.min(cost, this.size)) return false;
    this.tokens -= cost;
    return true;
  }

  /** How long after the last `fill` it can pay for a packet. */
  waitNs(bytes: number): number {
    return Math.ceil((Math.min(bytes * TOKENS_PER_BYTE, this.size) - this.tokens) / this.rate);
  }
}

export function checkRate(
  subject: string,
  { bitsPerSecond, burstBytes }: RateOptions,
): Required<RateOptions> {
  if (typeof bitsPerSecond !== "number" || !(bitsPerSecond >= 1 && bitsPerSecond <= MOST_RATE))
    throw invalidArgument(subject, "bitsPerSecond", "a number from 1 to 1e15", bitsPerSecond);
  const bytes = burstBytes ?? Math.max(TWO_FRAMES, Math.ceil(bitsPerSecond / 8 / 100));
  return { bitsPerSecond, burstBytes: checkInteger(subject, "burstBytes", bytes, 1, 2 ** 48) };
}

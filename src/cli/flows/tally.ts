import type { PacketBurst } from "../../index.js";
import { sharedDoubles, Total } from "./records.js";

const FIRST_ROOM = 1024;

/** In place of a flow's id. */
export const NO_FLOW = -1;

/** The most packets in a burst. */
export const BURST = 256;

/** What a burst's packets add to their flows, by index. */
export class Samples {
  readonly wireLength = new Int32Array(BURST);
  /** NaN for a packet that has no timestamp. */
  readonly seconds = new Float64Array(BURST);
  readonly nanoseconds = new Int32Array(BURST);
  /** They take time to find, and only IPFIX has a use for them. */
  readonly ipLength: Int32Array | undefined;

  constructor(withIpLengths: boolean) {
    this.ipLength = withIpLengths ? new Int32Array(BURST) : undefined;
  }

  take(burst: PacketBurst): void {
    const { ipLength } = this;
    burst.gather(this);
    if (ipLength) for (let i = 0; i < burst.length; i++) ipLength[i] = burst.at(i).ipLength;
  }
}

/** Makes the totals at `at` take in a time. One of NaN changes nothing. */
function widenTimes(totals: Float64Array, at: number, seconds: number, nanoseconds: number): void {
  const last = totals[at + Total.LastSeconds];
  if (seconds > last || (seconds === last && nanoseconds > totals[at + Total.LastNanoseconds])) {
    totals[at + Total.LastSeconds] = seconds;
    totals[at + Total.LastNanoseconds] = nanoseconds;
    if (last !== -Infinity) return;
  }
  const first = totals[at + Total.FirstSeconds];
  if (seconds < first || (seconds === first && nanoseconds < totals[at + Total.FirstNanoseconds])) {
    totals[at + Total.FirstSeconds] = seconds;
    totals[at + Total.FirstNanoseconds] = nanoseconds;
  }
}

/**
 * The totals of a table's flows, by id. They are not the flows' values, since V8 inlines only a few fields' accessors into
 * one handler, and boxes the doubles of the rest. Lying here, they are also in the form in which they are printed.
 */
export class Tally {
  totals = sharedDoubles(FIRST_ROOM * Total.Size);
  /** Kept, so that V8 cannot leave out the loads of `loadAhead`. */
  private readonly loaded = new Float64Array(1);

  /** Starts a flow's totals, or starts them again. */
  reset(id: number): void {
    const at = id * Total.Size;
    if (at === this.totals.length) this.grow();
    const { totals } = this;
    totals[at + Total.Packets] = totals[at + Total.Bytes] = totals[at + Total.IpBytes] = 0;
    totals[at + Total.FirstSeconds] = Infinity;
    totals[at + Total.LastSeconds] = -Infinity;
  }

  /**
   * Brings the totals of some flows into the cache. The fewer instructions a load takes, the more misses overlap, so the loop
   * is unrolled. It reads up to three ids more, which must be those of flows too, or `NO_FLOW`.
   */
  loadAhead(ids: Int32Array, count: number): void {
    const { totals } = this;
    let sum = 0;
    for (let i = 0; i < count; i += 4) {
      const a = Math.imul(Math.max(ids[i], 0), Total.Size);
      const b = Math.imul(Math.max(ids[i | 1], 0), Total.Size);
      const c = Math.imul(Math.max(ids[i | 2], 0), Total.Size);
      const d = Math.imul(Math.max(ids[i | 3], 0), Total.Size);
      sum += totals[a] + totals[b] + (totals[c] + totals[d]);
      sum += totals[a + Total.LastNanoseconds] + totals[b + Total.LastNanoseconds];
      sum += totals[c + Total.LastNanoseconds] + totals[d + Total.LastNanoseconds];
    }
    this.loaded[0] = sum;
  }

  add(id: number, samples: Samples, index: number): void {
    const { totals } = this;
    const at = Math.imul(id, Total.Size);
    totals[at + Total.Packets]++;
    totals[at + Total.Bytes] += samples.wireLength[index];
    if (samples.ipLength !== undefined) totals[at + Total.IpBytes] += samples.ipLength[index];
    widenTimes(totals, at, samples.seconds[index], samples.nanoseconds[index]);
  }

  /** Adds each of the first `count` samples to the flow that has its index in `ids`. */
  addAll(ids: Int32Array, samples: Samples, count: number): void {
    for (let i = 0; i < count; i++) if (ids[i] >= 0) this.add(ids[i], samples, i);
  }

  /** Adds the totals that start at `from` in another array. */
  absorb(id: number, others: Float64Array, from: number): void {
    const at = id * Total.Size;
    const { totals } = this;
    totals[at + Total.Packets] += others[from + Total.Packets];
    totals[at + Total.Bytes] += others[from + Total.Bytes];
    totals[at + Total.IpBytes] += others[from + Total.IpBytes];
    if (others[from + Total.FirstSeconds] === Infinity) return;
    widenTimes(totals, at, others[from + Total.FirstSeconds], others[from + Total.FirstNanoseconds]);
    widenTimes(totals, at, others[from + Total.LastSeconds], others[from + Total.LastNanoseconds]);
  }

  /** Pages that are not used cost nothing, so large steps only spare copies. */
  private grow(): void {
    const { totals } = this;
    this.totals = sharedDoubles(4 * totals.length);
    this.totals.set(totals);
  }
}

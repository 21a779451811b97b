import { Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { type Arena, type Burst, lastNs, monotonicNs, readMonotonic } from "../../shm/index.js";
import type { Pace } from "../plan/index.js";

/** After a hold-up, a `rate` catches up on no more than this. */
const MOST_BEHIND_NS = 10e6;

/** Decides how many of a source's packets may go now. */
export class Pacer {
  /** How many more may be taken from the port. */
  left: number;
  private readonly isTimed: boolean;
  private readonly packet: Packet;
  private startNs = NaN;
  /** When `rate` lets the next packet go. */
  private nextNs = 0;
  /** When the packet that is waiting may go. */
  private dueNs = Infinity;
  /** The first timestamp, and when that packet went. */
  private originSeconds = NaN;
  private originNs = 0;

  constructor(
    private readonly arena: Arena,
    private readonly pace: Pace,
  ) {
    this.left = pace.count ?? Infinity;
    this.isTimed = pace.rate !== undefined || pace.replay !== undefined;
    this.packet = new Packet(arena);
  }

  get isOutOfTime(): boolean {
    if (this.pace.seconds === undefined) return false;
    if (Number.isNaN(this.startNs)) this.startNs = monotonicNs(this.arena);
    readMonotonic(this.arena);
    return lastNs[0] >= this.endNs;
  }

  /** How many of `packets` from `start` to `end` are due. */
  release(packets: Burst<PacketHandle>, start: number, end: number): number {
    if (!this.isTimed) return end - start;
    const { rate, replay } = this.pace;
    readMonotonic(this.arena);
    const now = lastNs[0];
    this.nextNs = Math.max(this.nextNs, this.nextNs === 0 ? now : now - MOST_BEHIND_NS);
    for (let at = start; at < end; at++) {
      this.dueNs = Math.max(
        this.nextNs,
        replay === undefined ? 0 : this.replayTime(packets[at], now, replay),
      );
      if (this.dueNs > now) return at - start;
      if (rate !== undefined) this.nextNs += 1e9 / rate;
    }
    this.dueNs = Infinity;
    return end - start;
  }

  /** @param canRelease Whether a packet that comes due could go. */
  sleepLimitMs(canRelease: boolean): number {
    const next = Math.min(canRelease ? this.dueNs : Infinity, this.endNs || Infinity);
    return next === Infinity ? next : Math.max(0, (next - monotonicNs(this.arena)) / 1e6);
  }

  private get endNs(): number {
    return this.startNs + 1e9 * (this.pace.seconds ?? Infinity);
  }

  /** A packet without a timestamp, or with an earlier one, goes at once. */
  private replayTime(handle: PacketHandle, now: number, speed: number): number {
    const { hasTimestamp, seconds, nanoseconds } = this.packet.bind(handle);
    if (!hasTimestamp) return 0;
    if (Number.isNaN(this.originSeconds)) {
      this.originSeconds = seconds;
      this.originNs = now - nanoseconds / speed;
      return now;
    }
    return this.originNs + ((seconds - this.originSeconds) * 1e9 + nanoseconds) / speed;
  }
}

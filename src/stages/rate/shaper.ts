// A queue in front of a token bucket. Packets pay when they leave, as in Linux's tbf, so a timer that comes late
// never lets out more than the bucket holds. They wait as packets of the pool.
import { Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { checkInteger, checkOptions, delay } from "../../shm/index.js";
import {
  defineStage,
  type SetUpContext,
  type StageCounter,
  type StageDefinition,
  stockStage,
} from "../../stage/index.js";
import type { TimerHandle } from "../../timer/index.js";
import { checkRate, type RateOptions, TokenBucket } from "./bucket.js";

/** The settings of `shaper`. */
export interface ShaperOptions extends RateOptions {
  /** How many packets may wait. By default 1000, or a quarter of the pool if that is less. */
  queuePackets?: number;
}

const SUBJECT = "shaper";
/** A longer wait is taken in steps, since a timer with ticks of 1 ns reaches only 137 seconds ahead. */
const LONGEST_STEP_NS = 100e9;

class Shaper {
  /** The queue is a ring of handles, and of the times at which they came. */
  private readonly handles: Int32Array;
  private readonly arrivals: Float64Array;
  private first = 0;
  private size = 0;
  private readonly waiting: Packet;
  private readonly timer: TimerHandle;
  private readonly delayed: StageCounter;

  constructor(
    private readonly context: SetUpContext,
    private readonly bucket: TokenBucket,
    capacity: number,
  ) {
    this.handles = new Int32Array(capacity);
    this.arrivals = new Float64Array(capacity);
    this.waiting = new Packet(context.arena);
    this.timer = context.timers.alloc()!;
    this.delayed = context.counter("delayed");
  }

  take(packet: Packet): void {
    const { context, handles } = this;
    const now = context.now();
    this.release(now);
    if (this.size === 0 && this.bucket.take(packet.wireLength)) return context.out.send(packet);
    if (this.size === handles.length) return context.drop(packet, "queue full");
    const place = (this.first + this.size) % handles.length;
    handles[place] = packet.handle;
    this.arrivals[place] = now;
    this.delayed.add();
    if (++this.size === 1) context.timers.set(this.timer, this.nextStepNs());
  }

  /** The timer calls this when the first packet may be due. It runs only while some packet waits. */
  wake(): void {
    this.release(this.context.now());
    if (this.size > 0) this.context.timers.set(this.timer, this.nextStepNs());
  }

  /**
   * A stage's timers end with its input. So the rest of the queue leaves by the event loop's timers, or at once if
   * the clock is a virtual one, which stands still from then on. Its timestamps are right either way.
   */
  async drain(): Promise<void> {
    const { now } = this.context;
    const endNs = now();
    if (this.size > 0) await delay(1);
    const standsStill = now() === endNs;
    for (let time = endNs; this.size > 0;) {
      this.release(standsStill ? time : now());
      if (this.size === 0) return;
      if (standsStill) time += Math.max(this.nextStepNs(), time * Number.EPSILON);
      else await delay(Math.min(this.nextStepNs() / 1e6, 100));
    }
  }

  abandon(): void {
    while (this.size > 0) this.context.drop(this.shift(), "aborted");
  }

  /** Sends the packets that the bucket can pay for, each with its timestamp later by as long as it has waited. */
  private release(nowNs: number): void {
    const { bucket } = this;
    bucket.fill(nowNs);
    while (this.size > 0 && bucket.take(this.peek().wireLength)) {
      const packet = this.waiting;
      const ns = packet.nanoseconds + Math.round(nowNs - this.arrivals[this.first]);
      if (packet.hasTimestamp) packet.setTimestamp(packet.seconds + Math.floor(ns / 1e9), ns % 1e9);
      this.context.out.send(this.shift());
    }
  }

  private nextStepNs(): number {
    return Math.min(this.bucket.waitNs(this.peek().wireLength), LONGEST_STEP_NS);
  }

  private peek(): Packet {
    return this.waiting.bind(this.handles[this.first] as PacketHandle);
  }

  private shift(): PacketHandle {
    const handle = this.handles[this.first] as PacketHandle;
    this.first = (this.first + 1) % this.handles.length;
    this.size--;
    return handle;
  }
}

/** A stage that delays packets, in order, so that they keep to a rate. Those that find its queue full are dropped as "queue full". */
export const shaper = stockStage(SUBJECT, (options: ShaperOptions): StageDefinition => {
  checkOptions(SUBJECT, options ?? {}, ["bitsPerSecond", "burstBytes", "queuePackets"]);
  const rate = checkRate(SUBJECT, options ?? {});
  const { queuePackets } = options;
  if (queuePackets !== undefined) checkInteger(SUBJECT, "queuePackets", queuePackets, 0, 2 ** 24);
  return defineStage(
    (context) => {
      const capacity = queuePackets ?? Math.min(1000, Math.ceil(context.pool.info().num / 4));
      const queue = new Shaper(context, new TokenBucket(rate), capacity);
      return {
        packet: (packet) => queue.take(packet),
        timeout: () => queue.wake(),
        end: () => queue.drain(),
        close: () => queue.abandon(),
      };
    },
    { needs: "one worker", timers: { capacity: 1, resolutionNs: 1 } },
  );
});

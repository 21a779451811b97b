import {
  Arena,
  type Packet,
  Queue,
  Timeout,
  type TimeoutHandle,
  TimeoutPool,
  type TimerHandle,
  TimerPool,
} from "../../../index.js";
import { FlowTable, Total } from "../table.js";
import { TICK_NS } from "./protocol.js";

const MOST_LIVE_FLOWS = 8_000_000;

/** For each flow, as doubles: when it ends unless another packet comes, and its timer. */
const enum Life {
  Ticks,
  Rest,
  Timer,
  Size,
}

/** A flow table whose flows end after a gap, each by a timer on a clock that the packets drive. */
export class ExpiringTable {
  readonly table = new FlowTable();
  /** The clock, in whole ticks. Every flow that ends at or before it has been reported. */
  now = 0;
  private lives: Float64Array = new Float64Array(1024 * Life.Size);
  // An arena of its own, which is large, and takes up RAM only for the timers in use.
  private readonly arena = Arena.create({ size: 2 ** 31 });
  private readonly timers = TimerPool.create(this.arena, "live flows", {
    capacity: MOST_LIVE_FLOWS,
    resolutionNs: TICK_NS,
    clock: "manual",
  });
  private readonly timeouts = TimeoutPool.create(this.arena, "timeouts", { num: MOST_LIVE_FLOWS });
  private readonly expired = Queue.create<TimeoutHandle>(this.arena, "expired");
  private readonly timeout = new Timeout(this.arena);
  private readonly idleTicks: number;
  private readonly idleRest: number;

  /** @param onEnd Gets the flow's number, which is good until it returns, and the tick at which it ends. */
  constructor(
    idleSeconds: number,
    private readonly onEnd: (flow: number, tick: number) => void,
  ) {
    const nanoseconds = Math.round((idleSeconds % 1) * 1e9);
    this.idleTicks = Math.floor(idleSeconds) * (1e9 / TICK_NS) + Math.floor(nanoseconds / TICK_NS);
    this.idleRest = nanoseconds % TICK_NS;
  }

  advance(tick: number): void {
    if (tick <= this.now) return;
    this.now = tick;
    this.timers.advance(tick);
    for (let handle; (handle = this.expired.pop()) !== undefined;) {
      const timeout = this.timeout.bind(handle);
      this.onEnd(timeout.value, timeout.tick);
      this.table.remove(timeout.value);
      this.timers.free(timeout.timer);
      timeout.free();
    }
  }

  /** Ends every flow. */
  finish(): void {
    this.advance(this.now + this.idleTicks + 2);
  }

  /** Counts an IP packet that came `rest` nanoseconds into the current tick. */
  add(packet: Packet, rest: number): void {
    const { table, now } = this;
    const flow = table.flowOf(packet);
    const at = flow * Life.Size;
    const isNew = table.totals[flow * Total.Size + Total.Packets] === 0;
    if (isNew) this.begin(flow);
    const { lives } = this;
    const before = lives[at + Life.Ticks];
    // A timer expires in the tick after its flow's end. A gap that ends in between is found here.
    if (!isNew && now === before && rest > lives[at + Life.Rest]) {
      this.onEnd(flow, before + 1);
      table.reset(flow);
    }
    table.add(flow, packet);
    const carries = rest + this.idleRest >= TICK_NS ? 1 : 0;
    const ticks = (lives[at + Life.Ticks] = now + this.idleTicks + carries);
    lives[at + Life.Rest] = rest + this.idleRest - carries * TICK_NS;
    if (isNew || ticks !== before)
      this.timers.setAt(
        lives[at + Life.Timer] as TimerHandle,
        ticks + 1,
        isNew ? this.timeouts.alloc() : undefined,
      );
  }

  private begin(flow: number): void {
    const { lives } = this;
    if (flow * Life.Size === lives.length) (this.lives = new Float64Array(2 * lives.length)).set(lives);
    const timer = this.timers.alloc(this.expired, flow);
    if (timer === undefined)
      throw new Error(
        `over ${MOST_LIVE_FLOWS} flows are live on one worker; use more workers or a shorter --idle`,
      );
    this.lives[flow * Life.Size + Life.Timer] = timer;
  }
}

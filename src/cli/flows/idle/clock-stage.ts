import { defineStage, type Output, Packet } from "../../../index.js";
import { type Leftovers, noLeftovers, noteLeftover } from "../leftovers.js";
import { outputOf, TICK_NS, Time, TIME_ONLY } from "./protocol.js";

/** Workers are told the time after this many packets, and this often, so that one without traffic still ends its flows. */
const TELL_EVERY_PACKETS = 4096;
const TELL_EVERY_NS = 50e6;

/** Time from the first packet's. It never goes back: it follows the latest timestamp so far. */
class Clock {
  ticks = 0;
  rest = 0;
  private seconds = NaN;
  private nanoseconds = 0;

  /** @param longestStep Seconds. Any jump beyond the idle time has the same effect, so ticks can stay small. */
  constructor(private readonly longestStep: number) {}

  see(seconds: number, nanoseconds: number): void {
    const wholeSeconds = seconds - this.seconds;
    const fraction = nanoseconds - this.nanoseconds;
    if (wholeSeconds < 0 || (wholeSeconds === 0 && fraction <= 0)) return;
    if (!Number.isNaN(wholeSeconds)) {
      const carried = Math.floor((this.rest + fraction) / TICK_NS);
      this.ticks += Math.min(wholeSeconds, this.longestStep) * (1e9 / TICK_NS) + carried;
      this.rest += fraction - carried * TICK_NS;
    }
    this.seconds = seconds;
    this.nanoseconds = nanoseconds;
  }
}

/** Sees every packet in order, so that all workers go by one clock, and deals them out by flow. */
export default defineStage<{ workers: number; idleSeconds: number; live: boolean }, Leftovers>(
  ({ arena, pool, options, output, timers, now }) => {
    const outputs = Array.from({ length: options.workers }, (_, worker) => output(outputOf(worker)));
    const clock = new Clock(Math.ceil(options.idleSeconds) + 2);
    const leftovers = noLeftovers();
    const notice = new Packet(arena);
    let told = 0;
    let untold = 0;

    function readRealClock(): void {
      const time = now();
      clock.see(Math.floor(time / 1e9), time % 1e9);
    }

    function send(packet: Packet, to: Output): void {
      const area = packet.userArea;
      arena.view.setFloat64(area + Time.Ticks, clock.ticks, true);
      arena.view.setFloat64(area + Time.Rest, clock.rest, true);
      to.send(packet);
    }

    function tell(): void {
      untold = 0;
      if (told === clock.ticks) return;
      for (const to of outputs) {
        const handle = pool.alloc(0);
        if (handle === undefined) return;
        notice.bind(handle).mark = TIME_ONLY;
        send(notice, to);
      }
      told = clock.ticks;
    }

    timers.setPeriodic(timers.alloc()!, TELL_EVERY_NS);
    return {
      packet(packet) {
        if (options.live) readRealClock();
        else if (packet.hasTimestamp) clock.see(packet.seconds, packet.nanoseconds);
        if (packet.ipVersion !== 0) {
          packet.mark = 0;
          send(packet, outputs[outputs.length === 1 ? 0 : packet.flowHash % outputs.length]);
        } else {
          noteLeftover(leftovers, packet);
          packet.free();
        }
        if (++untold === TELL_EVERY_PACKETS) tell();
      },
      timeout() {
        if (options.live) readRealClock();
        tell();
      },
      end: () => leftovers,
    };
  },
);

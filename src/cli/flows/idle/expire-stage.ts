import { defineStage } from "../../../index.js";
import { type Leftovers, noLeftovers, noteLeftover } from "../leftovers.js";
import { ExpiringTable } from "./expiring-table.js";
import { ALL_WORKERS, Ending, TICK_NS } from "./protocol.js";

/** A worker tells how far it has got this often on the real clock, and on capture time this long after it has sent a record. */
const TELL_EVERY_NS = 50e6;
/** A timer reaches only so far, and is set again. */
const LONGEST_WAIT_NS = 3600e9;
const NOTHING = new Uint8Array(0);

const enum Timer {
  Expire,
  Tell,
}

/** Counts its share of the flows, and sends on their records as they end. */
export default defineStage<{ idleSeconds: number; live: boolean }, Leftovers>(
  ({ options, worker, out, timers, now }) => {
    const leftovers = noLeftovers();
    const [expiring, telling] = [timers.alloc(Timer.Expire)!, timers.alloc(Timer.Tell)!];
    let isSet = false;
    let isTelling = false;
    /** The latest tick of a record that has been sent. */
    let sentTick = -1;
    const flows = new ExpiringTable(options.idleSeconds, true, (tick) => {
      out.write(Ending, { worker, tick, key, totals });
      sentTick = Math.max(sentTick, tick);
    });
    const [key, totals] = [flows.ended.keys, flows.ended.totals].map(({ buffer }) => new Uint8Array(buffer));
    const tell = (who: number, tick: number): void =>
      out.write(Ending, { worker: who, tick, key: NOTHING, totals: NOTHING });

    function setTimer(): void {
      const tick = flows.nextTick;
      isSet = tick < Infinity;
      if (isSet) timers.setAt(expiring, Math.min(tick * TICK_NS, now() + LONGEST_WAIT_NS));
    }

    if (options.live) timers.setPeriodic(telling, TELL_EVERY_NS);
    return {
      packet(packet) {
        flows.advance(now());
        if (packet.ipVersion === 0) noteLeftover(leftovers, packet);
        else flows.add(packet);
        packet.free();
        if (!isSet) setTimer();
      },
      timeout({ value }) {
        flows.advance(now());
        if (value === Timer.Expire) setTimer();
        else if (options.live) tell(worker, flows.tick);
        // The other workers' records of this very tick may still come.
        else tell(ALL_WORKERS, flows.tick - 1);
        if (options.live || (value === Timer.Expire && isTelling)) return;
        isTelling = sentTick >= flows.tick;
        if (isTelling) timers.set(telling, TELL_EVERY_NS);
      },
      end() {
        flows.finish();
        tell(worker, Infinity);
        return leftovers;
      },
    };
  },
);

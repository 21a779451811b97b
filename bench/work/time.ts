// Timers and simulation on one thread.
import { ok, strictEqual } from "node:assert";
import { Agenda } from "ringway";
import { type Case, timerCases } from "../shipped.js";

const { ITEMS, TIMEOUT_MS, picker, randomSource, restart } = timerCases;
const LIVE = 1 << 20;

export const timerRestart = (): Case => restart(LIVE, true);
export const timerRestartSingly = (): Case => restart(LIVE, false);

export function nodeRefresh(): Case {
  let fired = 0;
  const timers = Array.from({ length: LIVE }, () => setTimeout(() => fired++, TIMEOUT_MS));
  const nextPicks = picker(timers);
  return {
    items: ITEMS,
    operate() {
      const picked = nextPicks();
      for (let i = 0; i < ITEMS; i++) picked[i].refresh();
    },
    check: () => (timers.forEach(clearTimeout), strictEqual(fired, 0)),
  };
}

interface Pending {
  add(time: number, value: number): void;
  take(): number | undefined;
  readonly now: number;
}

/** The hold model: take the next event, and schedule it again 1 to 2^20 ticks later. */
function hold(pending: Pending): Case {
  const random = randomSource();
  for (let value = 0; value < LIVE; value++) pending.add(1 + random(), value);
  const operate = (): void => {
    for (let i = 0; i < ITEMS; i++) {
      const value = pending.take()!;
      pending.add(pending.now + 1 + random(), value);
    }
  };
  return {
    items: ITEMS,
    operate,
    check() {
      const seen = new Uint8Array(LIVE);
      for (let i = 0, last = pending.now; i < LIVE; i++, last = pending.now)
        ok(seen[pending.take()!]++ === 0 && pending.now >= last);
    },
  };
}

class BinaryHeap implements Pending {
  now = 0;
  private size = 0;
  private readonly times = new Float64Array(LIVE);
  private readonly values = new Int32Array(LIVE);

  add(time: number, value: number): void {
    const { times, values } = this;
    let at = this.size++;
    for (let parent; at > 0 && times[(parent = (at - 1) >> 1)] > time; at = parent) {
      times[at] = times[parent];
      values[at] = values[parent];
    }
    times[at] = time;
    values[at] = value;
  }

  take(): number {
    const { times, values } = this;
    const first = values[0];
    const size = --this.size;
    const time = times[size];
    this.now = times[0];
    let at = 0;
    for (let child; (child = 2 * at + 1) < size; at = child) {
      if (child + 1 < size && times[child + 1] < times[child]) child++;
      if (times[child] >= time) break;
      times[at] = times[child];
      values[at] = values[child];
    }
    times[at] = time;
    values[at] = values[size];
    return first;
  }
}

export const holdOnAgenda = (): Case => hold(new Agenda());
export const holdOnHeap = (): Case => hold(new BinaryHeap());
export const holdOnTimers = (): Case => timerCases.expire(LIVE);

// Timers and simulation on one thread.
import { ok, strictEqual } from "node:assert";
import {
  Agenda,
  Arena,
  Queue,
  Timeout,
  type TimeoutHandle,
  TimeoutPool,
  type TimerHandle,
  TimerPool,
} from "ringway";
import type { Case } from "./memory.js";

const LIVE = 1 << 20;
const ITEMS = 1024;
const TIMEOUT_MS = 600_000;

/** Random 20-bit numbers: the same sequence as in peers/timer.c. */
function randomSource(): () => number {
  const state = Int32Array.of(1);
  return () => (state[0] = Math.imul(state[0], 1664525) + 1013904223) >>> 12;
}

/** Gives ITEMS timers at a time, picked by those numbers beforehand, so that no side times the picking. */
function picker<Timer>(timers: Timer[]): () => Timer[] {
  const random = randomSource();
  const batches = Array.from({ length: 4096 }, () => Array.from({ length: ITEMS }, () => timers[random()]));
  let next = 0;
  return () => batches[next++ % batches.length];
}

function manyTimers(
  clock: "monotonic" | "manual",
  resolutionNs: number,
  ticks: () => number,
): { pool: TimerPool; queue: Queue<TimeoutHandle>; timers: TimerHandle[] } {
  const arena = Arena.create();
  const pool = TimerPool.create(arena, "timers", { capacity: LIVE, clock, resolutionNs });
  const timeouts = TimeoutPool.create(arena, "timeouts", { num: LIVE });
  const queue = Queue.create<TimeoutHandle>(arena, "queue");
  const timers = Array.from({ length: LIVE }, () => pool.alloc(queue)!);
  for (const timer of timers) strictEqual(pool.set(timer, ticks(), timeouts.alloc()), undefined);
  return { pool, queue, timers };
}

/** The clock is read once for 32 restarts, as for a burst of packets. */
function restart(inBursts: boolean): Case {
  const { pool, timers } = manyTimers("monotonic", 1e6, () => TIMEOUT_MS);
  const burst = pool.arena.createBurst<TimerHandle>(32);
  const nextPicks = picker(timers);
  let refusals = 0;
  return {
    items: ITEMS,
    operate() {
      const picked = nextPicks();
      for (let i = 0; i < ITEMS; i += 32) {
        const deadline = pool.now() + TIMEOUT_MS + 1;
        for (let j = 0; j < 32; j++) burst[j] = picked[i + j];
        if (inBursts) refusals += 32 - pool.moveBurst(deadline, burst);
        else for (let j = 0; j < 32; j++) if (pool.setAt(burst[j], deadline) !== undefined) refusals++;
      }
    },
    check: () => ok(refusals === 0 && timers.every((timer) => pool.cancel(timer) !== undefined)),
  };
}

export const timerRestart = (): Case => restart(true);
export const timerRestartSingly = (): Case => restart(false);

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

/** The same with timers, which can be cancelled, and deliver events through a queue. */
export function holdOnTimers(): Case {
  const random = randomSource();
  const { pool, queue, timers } = manyTimers("manual", 1, () => 1 + random());
  const timeout = new Timeout(pool.arena);
  return {
    items: ITEMS,
    operate() {
      for (let i = 0; i < ITEMS; i++) {
        while (queue.size === 0) pool.advance(pool.nextDeadline());
        timeout.bind(queue.pop()!);
        pool.setAt(timeout.timer, timeout.tick + 1 + random(), timeout.handle);
      }
    },
    check: () =>
      strictEqual(timers.filter((timer) => pool.cancel(timer) !== undefined).length + queue.size, LIVE),
  };
}

// Restarting and expiring timers on one thread.
import { ok, strictEqual } from "node:assert";
import {
  Arena,
  Queue,
  Timeout,
  type TimeoutHandle,
  TimeoutPool,
  type TimerHandle,
  TimerPool,
} from "../../index.js";
import type { Case } from "./case.js";

export const ITEMS = 1024;
export const TIMEOUT_MS = 600_000;

/** Random 20-bit numbers: the same sequence as in bench/peers/timer.c. */
export function randomSource(): () => number {
  const state = Int32Array.of(1);
  return () => (state[0] = Math.imul(state[0], 1664525) + 1013904223) >>> 12;
}

/** Gives ITEMS timers at a time, picked by those numbers beforehand, so that no side times the picking. */
export function picker<Timer>(timers: Timer[]): () => Timer[] {
  const random = randomSource();
  const batches = Array.from({ length: (4 * timers.length) / ITEMS }, () =>
    Array.from({ length: ITEMS }, () => timers[random() % timers.length]),
  );
  let next = 0;
  return () => batches[next++ % batches.length];
}

function manyTimers(
  live: number,
  clock: "monotonic" | "manual",
  resolutionNs: number,
  ticks: () => number,
): { pool: TimerPool; queue: Queue<TimeoutHandle>; timers: TimerHandle[] } {
  const arena = Arena.create();
  const pool = TimerPool.create(arena, "timers", { capacity: live, clock, resolutionNs });
  const timeouts = TimeoutPool.create(arena, "timeouts", { num: live });
  const queue = Queue.create<TimeoutHandle>(arena, "queue");
  const timers = Array.from({ length: live }, () => pool.alloc(queue)!);
  for (const timer of timers) strictEqual(pool.set(timer, ticks(), timeouts.alloc()), undefined);
  return { pool, queue, timers };
}

/** The clock is read once for 32 restarts, as for a burst of packets. */
export function restart(live: number, inBursts: boolean): Case {
  const { pool, timers } = manyTimers(live, "monotonic", 1e6, () => TIMEOUT_MS);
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
    check: () =>
      ok(refusals === 0 && timers.every((timer) => pool.cancel(timer) !== undefined), "a timer was lost"),
  };
}

/** Takes the next timeout from its queue, and sets its timer again 1 to 2^20 ticks later, on a manual clock. */
export function expire(live: number): Case {
  const random = randomSource();
  const { pool, queue, timers } = manyTimers(live, "manual", 1, () => 1 + random());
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
      strictEqual(
        timers.filter((timer) => pool.cancel(timer) !== undefined).length + queue.size,
        live,
        "a timer was lost",
      ),
  };
}

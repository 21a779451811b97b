import { setTimeout as delay } from "node:timers/promises";
import { Queue, Scheduler, TimeoutPool, TimerPool } from "ringway";
import { describe, expect, test } from "vitest";
import { CAN_PIN, runJson, smallArena } from "../support/index.js";
import { onThread } from "../support/threads.js";

const roles = new URL("./roles.js", import.meta.url);

for (const oneCore of [false, true]) {
  describe.skipIf(oneCore && !CAN_PIN)(`four threads ${oneCore ? "on one core" : "on all cores"}`, () => {
    test.each(["monotonic", "manual"])(
      "on a %s clock, each event is delivered or handed back, once, and none early",
      async (clock) => {
        const events = 100_000;
        const outcome = await runJson(
          new URL("./stress.js", import.meta.url),
          { clock, events },
          { oneCore },
        );
        expect(outcome).toMatchObject({ once: 4 * events, stuck: 0, early: 0, leaked: 0 });
        expect(Math.min(outcome.delivered, outcome.handedBack)).toBeGreaterThan(1000);
      },
    );
  });
}

test.each(["plain", "atomic"])(
  "a worker asleep on its %s queue wakes for an earlier timer that another thread sets",
  async (mode) => {
    const arena = smallArena();
    const pool = TimerPool.create(arena, "timers", { capacity: 2 });
    const timeouts = TimeoutPool.create(arena, "timeouts", { num: 2 });
    const queue = Queue.create(arena, "queue", { mode });
    pool.set(pool.alloc(queue, 1), 3_600_000, timeouts.alloc());
    const sleeping = onThread(roles, "awaitTimeout", arena);
    await delay(400);
    pool.set(pool.alloc(queue, 2), 20, timeouts.alloc());
    expect(await sleeping).toBe(2);
  },
);

test("no timer fires early, in a blocking or an async wait", async () => {
  const arena = smallArena();
  const pool = TimerPool.create(arena, "timers", { capacity: 1, resolutionNs: 300_000 });
  const timer = pool.alloc(Queue.create(arena, "queue", { mode: "parallel" }));
  const scheduler = new Scheduler(arena);
  const burst = Int32Array.of(TimeoutPool.create(arena, "timeouts", { num: 1 }).alloc());
  for (let i = 0; i < 200; i++) {
    const ticks = 1 + (i % 5);
    const start = process.hrtime.bigint();
    pool.set(timer, ticks, burst[0]);
    await (i % 2 ? scheduler.scheduleAsync(burst) : scheduler.schedule(burst, Infinity));
    expect(Number(process.hrtime.bigint() - start)).toBeGreaterThanOrEqual(pool.toNs(ticks));
  }
});

test("a private pool is its creator's alone", async () => {
  const arena = smallArena();
  TimerPool.create(arena, "timers", { capacity: 1, private: true });
  expect(await onThread(roles, "openPool", arena)).toBe("ERR_NOT_OWNER");
});

import { Queue, Timeout, TimeoutPool, TimerPool } from "ringway";
import { expect, test } from "vitest";
import { smallArena } from "../support/index.js";
import { seeded } from "../support/threads.js";

// Large pools have a wheel of another shape.
test.each([1000, 2 ** 15])(
  "a pool of %i keeps its order and its bounds while slots fill with holes",
  (capacity) => {
    const arena = smallArena();
    const view = new Timeout(arena);
    const pool = TimerPool.create(arena, "timers", { capacity, clock: "manual" });
    // What lies behind the pool would show chunks that were taken beyond its end.
    const behind = arena.createBurst(4096);
    const events = TimeoutPool.create(arena, "events", { num: capacity });
    const out = Queue.create(arena, "out", { capacity });
    const timers = Array.from({ length: capacity }, (_, i) => pool.alloc(out, i));
    const random = seeded(capacity);
    /** The deadline of each timer that is set, in the order of setting. */
    const model = new Map();
    // Without its sweeps, either pool would need more chunks for these than it has.
    const turns = 5 * capacity + 20_000;
    for (const ticks of [1, 3, 700, 2 ** 20]) {
      const first = pool.now() + 300;
      for (let turn = 0; turn < turns; turn++) {
        const which = turn < capacity ? turn : random(capacity);
        const event = pool.cancel(timers[which]) ?? events.alloc();
        model.delete(which);
        // The wheel takes the change in, so that the timer's next deadline counts as a new one.
        pool.expire();
        if (random(turn < turns - capacity ? 50 : 2) === 0) events.free(event);
        else pool.setAt(timers[which], model.set(which, first + random(ticks)).get(which), event);
      }
      pool.advance(first + ticks);
      const got = [];
      for (let event; (event = out.pop()) !== undefined; view.free())
        got.push([view.bind(event).value, view.tick]);
      expect(got.join(" ")).toBe([...model].sort(([, a], [, b]) => a - b).join(" "));
      model.clear();
    }
    expect([pool.nextDeadline(), behind.some((word) => word !== 0)]).toEqual([Infinity, false]);
  },
);

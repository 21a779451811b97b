import { BufferView, MessagePool, PacketPool, pipeline, Queue, TimeoutPool, TimerPool } from "ringway";
import { expect, test } from "vitest";
import { smallArena } from "../support/index.js";

test.each([{}, { inline: true }])(
  "an idle stage wakes for its timers, messages, and others' timeouts and packets: %j",
  async (options) => {
    const arena = smallArena(64);
    const control = Queue.create(arena, "control");
    const pool = PacketPool.create(arena, "packets", { num: 512 });
    const timers = TimerPool.create(arena, "timers", { capacity: 1 });
    const timeouts = TimeoutPool.create(arena, "timeouts", { num: 1 });
    const message = new BufferView(arena).bind(
      MessagePool.create(arena, "messages", { num: 1, len: 1 }).alloc(),
    );
    const before = arena.list();
    const lines = [];
    const run = pipeline({ ...options, pool, onLog: (line) => lines.push(line.message) })
      .from("loop:silent")
      .stage(new URL("./stages/listener.js", import.meta.url))
      .to("null:")
      .start();
    const logged = (...expected) =>
      expect
        .poll(() => lines.toSorted(), { timeout: 60_000 })
        .toEqual(expected)
        .then(() => lines.splice(0));

    await logged("beats on time", "timeout 1 on time");
    message.setUint8(0, 42);
    control.push(message.handle);
    await logged("message 42");
    control.push(pool.alloc(77));
    await logged("packet 77");
    timers.set(timers.alloc(control, 9), 10, timeouts.alloc());
    await logged("timeout 9 on time");

    run.stop();
    const { stages } = await run.done;
    expect(stages[2].received).toBeGreaterThan(0);
    expect([pool.stats().inUse, timeouts.stats().inUse, arena.list()]).toEqual([0, 0, before]);
  },
);

import { setTimeout as delay } from "node:timers/promises";
import { defineStage, pipeline, simulation } from "ringway";
import { describe, expect, test } from "vitest";
import { code } from "../support/index.js";
import { CONCURRENCY } from "./stages/lookup.js";
import { collect, range, stage, Tick, ticks } from "./support.js";

const record = Tick;
const kept = (count) => range(count).filter((number) => number % 11 !== 3);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

async function lookUp(source, settings, options = {}) {
  const [sent, emitted] = [[], []];
  const staged = pipeline({ onIncident() {}, ...options })
    .from(...source)
    .stage(stage("lookup"), { ...settings, onEmit: (number) => void emitted.push(number) });
  const report = await (
    source[1]?.record
      ? staged.to(({ number }) => void sent.push(number), { record })
      : staged.to((packet) => void sent.push(packet.getUint32(46)))
  ).run();
  return { sent, emitted, ...report };
}

describe("an async stage", () => {
  test.each([1, 2])(
    "on %i workers keeps the input's order, and has as many calls open as it may",
    async (workers) => {
      const { sent, emitted, results, stages, pool } = await lookUp(["gen:count=2000"], {
        workers,
        order: "input",
        options: { slowAt: 100 },
      });
      expect([sent, emitted]).toEqual([kept(2000), kept(2000)]);
      expect(results.lookup).toEqual(Array(workers).fill({ open: 0, most: CONCURRENCY }));
      expect([stages[1], pool.inUse]).toMatchObject([
        { received: 2000, freed: 182, drops: { early: 182 } },
        0,
      ]);
    },
  );

  test("keeps each key's order, and by default lets a slow call be overtaken", async () => {
    const keyed = await lookUp(
      [ticks(1000), { record }],
      { workers: 2, key: Tick.key("symbol") },
      { inline: true },
    );
    for (const symbol of range(7))
      expect(keyed.sent.filter((number) => number % 7 === symbol)).toEqual(
        kept(1000).filter((number) => number % 7 === symbol),
      );
    const { sent } = await lookUp([ticks(300), { record }], {}, { inline: true });
    expect(sorted(sent)).toEqual(kept(300));
    expect(sent).not.toEqual(kept(300));
  });

  test("holds its source back, also behind one call that does not end", async () => {
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    const stuck = defineStage(
      ({ out }) => ({
        packet: async (packet) => (packet.getUint32(46) === 0 && (await gate), out.send(packet)),
      }),
      { concurrency: 4 },
    );
    const run = pipeline({ inline: true })
      .from("gen:count=100000")
      .stage(stuck, { order: "input" })
      .to("null:")
      .start();
    await expect.poll(() => run.progress()[1].received, { timeout: 60_000 }).toBeGreaterThan(100);
    await delay(50);
    expect(run.progress().map(({ received }, i) => received <= [3000, 300, 0][i])).toEqual([
      true,
      true,
      true,
    ]);
    release();
    expect((await run.done).stages[2].received).toBe(100000);
  });

  test("fails the run with a rejection, and frees everything", async () => {
    const error = await lookUp(
      ["gen:count=2000"],
      { order: "input", options: { failAt: 500 } },
      { inline: true },
    ).catch((each) => each);
    expect(error).toMatchObject({
      code: "ERR_STAGE_FAILED",
      stage: "lookup",
      cause: { message: "no answer for 500" },
      report: { pool: { inUse: 0 }, messages: { inUse: 0 } },
    });
  });

  test("or is restarted, and loses only the packet of that call", async () => {
    const { sent, stages, pool } = await lookUp(["gen:count=1500"], {
      workers: 2,
      order: "input",
      options: { failAt: 500 },
      restart: { backoffMs: 0 },
    });
    expect(sent).toEqual(kept(1500).filter((number) => number !== 500));
    expect([stages[1], pool.inUse]).toMatchObject([{ received: 1500, lost: 1, restarts: 1 }, 0]);
  });

  test("has its calls cancelled by an abort", async () => {
    const aborting = new AbortController();
    const events = [];
    const waiting = defineStage(
      ({ signal, out }) => ({
        async packet(packet) {
          if (events.push("began") === 3) setImmediate(() => aborting.abort(new Error("enough")));
          await delay(100_000, undefined, { signal }).catch(() => events.push("cancelled"));
          out.send(packet);
        },
      }),
      { concurrency: 3 },
    );
    const run = pipeline().from("gen:").stage(waiting).to("null:").start({ signal: aborting.signal });
    await expect(run.done).rejects.toThrow("enough");
    expect(events).toEqual([...Array(3).fill("began"), ...Array(3).fill("cancelled")]);
    expect(run.progress()[1].drops.aborted).toBeGreaterThanOrEqual(3);
  });

  test("is refused without concurrency, with a burst handler, and in a simulation", async () => {
    const running = (handlers, settings) =>
      pipeline()
        .from("gen:count=1")
        .stage(defineStage(() => handlers, settings))
        .run();
    await expect(running({ async message() {} })).rejects.toThrow(
      code("ERR_LOAD_FAILED", /\{ concurrency: N \}/),
    );
    await expect(running({ packetBurst() {} }, { concurrency: 2 })).rejects.toThrow(
      /concurrency is for packet/,
    );
    await expect(running({ async timeout() {} }, { concurrency: 2 })).rejects.toThrow(
      /timeout\(\) cannot be async/,
    );
    await expect(running({ packet() {} }, { concurrency: 0 })).rejects.toThrow(/from 1 to 4096/);
    const sender = defineStage(
      ({ out, pool, timers }) => (timers.set(timers.alloc(), 1), { timeout: () => out.send(pool.alloc(60)) }),
    );
    const simulated = simulation().stage("a", sender).stage("b", stage("lookup")).link("a", "b").run();
    await expect(simulated).rejects.toThrow(/virtual time cannot wait/);
  });
});

describe("a send that comes too late", () => {
  const late = (wait, end) =>
    defineStage(({ out }) => ({
      packet: ({ handle }) =>
        void wait()
          .then(() => out.send(handle))
          .catch(() => {}),
      ...(end && { end }),
    }));

  test("fails a run that is still going, although the stage has caught the error", async () => {
    // The sends wait for the stage's end, which may come any time after the packets. One before it would be in time.
    let end;
    const ended = new Promise((resolve) => (end = resolve));
    const run = pipeline()
      .from("gen:count=3")
      .stage(
        late(() => ended.then(() => delay(5)), end),
        { name: "late" },
      )
      .to(() => {})
      .from("loop:quiet", { thread: "caller" })
      .to("null:", { thread: "caller" })
      .run();
    await expect(run).rejects.toThrow(code("ERR_STAGE_FAILED", /late: cannot send after its end/));
  });

  test("or that never comes is reported by the run that has ended without it", async () => {
    const logs = [];
    const { stages } = await pipeline({ onLog: (line) => logs.push(line) })
      .from("gen:count=3")
      .stage(
        late(() => new Promise(() => {})),
        { name: "late" },
      )
      .to("null:")
      .run();
    expect(logs).toEqual([
      {
        stage: "late",
        worker: 0,
        message: expect.stringMatching(/ended with 3 of its packets.*concurrency/),
      },
    ]);
    expect(stages[1].warnings).toEqual({ "events that it still held at its end": 3 });
  });
});

test("work that a worker's end cuts off is reported, though it holds no packet", async () => {
  const logs = [];
  const { stages } = await pipeline({ onLog: ({ message }) => logs.push(message) })
    .from("gen:count=5")
    .stage(stage("forgetful"))
    .to("null:")
    .run();
  expect([stages[1].warnings, logs]).toEqual([
    { "timers and requests that were under way at its end": 5 },
    [expect.stringMatching(/work under way \(Timeout\)/)],
  ]);
});

describe("an async call", () => {
  const numbersOf = async (built) => (await collect(built.objects(Tick))).map(({ number }) => number);

  test("can wait for its stage's timer while all calls are open", async () => {
    const waiting = defineStage(
      Tick,
      ({ timers, out }) => {
        const wakers = new Map();
        return {
          async message(tick) {
            timers.set(timers.alloc(tick.number), 1e6);
            await new Promise((resolve) => wakers.set(tick.number, resolve));
            out.send(tick);
          },
          timeout: ({ value }) => wakers.get(value)(),
        };
      },
      { concurrency: 4 },
    );
    expect(
      await numbersOf(pipeline().from(ticks(20), { record }).stage(waiting, { order: "input" })),
    ).toEqual(range(20));
  });

  test("keeps its place when a shared client's callback sends its message", async () => {
    const sharing = defineStage(
      Tick,
      ({ out }) => {
        const callbacks = [];
        return {
          message: (tick) =>
            new Promise((resolve) => {
              if (callbacks.unshift(() => resolve(out.send(tick))) === 4)
                callbacks.splice(0).forEach((each) => each());
            }),
        };
      },
      { concurrency: 4 },
    );
    expect(await numbersOf(pipeline().from(ticks(8), { record }).stage(sharing, { order: "input" }))).toEqual(
      range(8),
    );
  });

  test("keeps the time of its packet on capture time", async () => {
    const timing = defineStage(
      ({ emit, now }) => ({ packet: async (packet) => (await delay(1), emit(now()), packet.free()) }),
      { concurrency: 8 },
    );
    expect(
      await collect(pipeline({ clock: "capture", inline: true }).from("gen:count=3").stage(timing).emitted()),
    ).toEqual([0, 1000, 2000]);
  });
});

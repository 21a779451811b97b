import {
  Arena,
  defineRecord,
  defineStage,
  MessagePool,
  Packet,
  PacketPool,
  simulation,
  Timeout,
  testStage,
} from "ringway";
import { describe, expect, test } from "vitest";
import { code } from "../support/index.js";

const alone = (setUp, settings, options) =>
  simulation().stage("s", defineStage(setUp, settings)).run(options);

function chained(delayNs, count) {
  return ({ timers, now }) => {
    const timer = timers.alloc();
    let left = count;
    let lastNs;
    timers.set(timer, delayNs);
    return {
      timeout() {
        lastNs = now();
        if (--left > 0) timers.set(timer, delayNs);
      },
      end: () => lastNs,
    };
  };
}

describe("virtual time", () => {
  test.each([
    [51.2, undefined, 51_200],
    [0.25, undefined, 250],
    [0, undefined, 0],
    [3600e9 + 0.5, undefined, 3600e12 + 500],
    [51.2, 1000, 1_000_000],
    [0, 10, 10_000],
  ])("1000 delays of %d ns, with ticks of %s, take %d", async (delayNs, resolutionNs, expected) => {
    expect((await alone(chained(delayNs, 1000), { timers: { resolutionNs } })).results.s).toBe(expected);
  });

  test("a stage under test has the same", async () => {
    const stage = await testStage(defineStage(chained(51.2, 1000)));
    stage.advance(1e6);
    expect(await stage.end()).toBe(51_200);
  });

  test("a fraction passes from a timer over a link to the next timer", async () => {
    const { timeNs } = await simulation()
      .stage(
        "s",
        defineStage(({ timers, pool, out }) => {
          const timer = timers.alloc();
          let left = 1000;
          timers.set(timer, 0.3);
          return {
            timeout: () => out.send(pool.alloc(64)),
            packet(packet) {
              packet.free();
              if (--left > 0) timers.set(timer, 0.3);
            },
          };
        }),
      )
      .link("s", "s", { bitsPerSecond: 10e9, delayNs: 10 })
      .run();
    expect(timeNs).toBe(61_500);
  });

  test.each([
    [undefined, 1],
    [10, 10],
  ])("a period does not drift, with ticks of %s", async (resolutionNs, tickNs) => {
    const { results } = await alone(
      ({ timers, now }) => {
        const seen = [];
        timers.setPeriodic(timers.alloc(), 51.25);
        return { timeout: () => void seen.push(now()), end: () => seen };
      },
      { timers: { resolutionNs } },
      { untilNs: 51_260 },
    );
    const firstNs = resolutionNs ? 60 : 51.25;
    expect(results.s).toEqual(
      Array.from({ length: 1000 }, (_, i) => Math.ceil((firstNs + i * 51.25) / tickNs) * tickNs),
    );
  });

  test("a stage that polls does not stop the clock", async () => {
    const { stages } = await alone(chained(0, Infinity), {}, { untilNs: 1e6 });
    expect(stages[0].timeouts).toBe(1 + 65_537 + 1000);
  });

  test("a timer past the end of time fails only a run that would reach it", async () => {
    await expect(alone(chained(1e16, 1))).rejects.toThrow(/104 days/);
    expect((await alone(chained(1e16, 1), {}, { untilNs: 5 })).timeNs).toBe(5);
  });
});

describe("timers", () => {
  test.each([5, 3000])(
    "%i that are set, cancelled and freed at random expire as a list says",
    async (count) => {
      const { results, stages } = await alone(({ timers, now, random }) => {
        const pick = (below) => Math.floor(random() * below);
        const handles = Array.from({ length: count }, (_, i) => timers.alloc(i));
        const due = new Map();
        const wrong = [];
        let left = 20_000;
        const set = (i) => {
          due.set(i, now() + pick(2 ** pick(30)));
          timers.setAt(handles[i], due.get(i));
        };
        handles.forEach((_, i) => set(i));
        return {
          timeout({ value, timer, tick }) {
            if (due.get(value) !== now() || timer !== handles[value] || tick !== now()) wrong.push(value);
            due.delete(value);
            if (left-- <= 0) return;
            const other = pick(count);
            due.delete(other);
            if (pick(2) === 0) {
              timers.cancel(handles[other]);
            } else {
              timers.free(handles[other]);
              handles[other] = timers.alloc(other);
            }
            for (const i of [value, pick(count), pick(count)]) set(i);
          },
          end: () => [wrong, due.size],
        };
      });
      expect(results.s).toEqual([[], 0]);
      expect(stages[0].timeouts).toBeGreaterThan(20_000);
    },
  );

  test.each([
    ["spread evenly", (random) => random() * 5000],
    ["in a few crowds", (random) => 2 ** 20 + 30_000 * Math.floor(3 * random()) + 50 * random()],
    ["all at once", () => 2 ** 30],
  ])("thousands that are %s expire by time, and then in the order of setting", async (_, draw) => {
    for (const count of [900, 4096]) {
      const { results } = await alone(({ timers, random }) => {
        const set = Array.from({ length: count }, (_, i) => [Math.ceil(draw(random)), i]);
        const seen = [];
        for (const [timeNs, i] of set) timers.setAt(timers.alloc(i), timeNs);
        return {
          timeout: ({ tick, value }) => void seen.push([tick, value]),
          end: () => [seen.join(" "), set.sort(([a], [b]) => a - b).join(" ")],
        };
      });
      expect(results.s[0]).toBe(results.s[1]);
    }
  });

  test("a timeout's handle and mark do not outlive its call", async () => {
    const { results } = await alone(({ timers, arena }) => {
      const earlier = new Timeout(arena);
      const seen = [];
      for (const timeNs of [1, 1, 2]) timers.setAt(timers.alloc(), timeNs);
      return {
        timeout(timeout) {
          seen.push([earlier.owned, timeout.mark++]);
          earlier.bind(timeout.handle);
        },
        end: () => [...seen, [earlier.owned, 0]],
      };
    });
    expect(results.s).toEqual(Array(4).fill([false, 0]));
  });

  test("those of one time expire in the order of setting", async () => {
    const { results } = await alone(({ timers }) => {
      const seen = [];
      for (let i = 0; i < 600; i++) timers.set(timers.alloc(i), 9 - (i % 2));
      return { timeout: ({ value }) => void seen.push(value), end: () => seen };
    });
    expect(results.s).toEqual([1, 0].flatMap((odd) => Array.from({ length: 300 }, (_, i) => 2 * i + odd)));
  });

  test("capacity, freshness and stale handles are as on the real clock", async () => {
    const { results } = await alone(
      ({ timers }) => {
        const freed = timers.alloc();
        expect(timers.alloc()).toBeUndefined();
        timers.free(freed);
        const timer = timers.alloc();
        for (const bad of [freed, 0, 77, undefined])
          expect(() => timers.set(bad, 1)).toThrow(code("ERR_STALE_HANDLE"));
        for (const bad of [NaN, Infinity]) expect(() => timers.setAt(timer, bad)).toThrow(/finite/);
        timers.setPeriodic(timer, 7);
        const seen = [];
        return {
          timeout(timeout) {
            seen.push(timeout.period, timeout.fresh);
            timers.cancel(timer);
            seen.push(timeout.fresh);
          },
          end: () => seen,
        };
      },
      { timers: { capacity: 1 } },
    );
    expect(results.s).toEqual([7, true, false]);
  });
});

describe("memory", () => {
  const gossip = new URL("../pipeline/stages/gossip.js", import.meta.url);
  const pair = (options) =>
    simulation({ onLog() {}, ...options })
      .stage("a", gossip, { thread: "a", options: { outputs: ["out"] } })
      .stage("b", gossip, { thread: "b", options: { outputs: ["out"] } })
      .link("a", "b", { delayNs: 900, twoWay: true });

  test.each([true, false])("runs share a user's arena and leave it empty, with inline %s", async (inline) => {
    const arena = Arena.create({ size: 64 << 20 });
    const reports = await Promise.all(
      [{ arena }, { arena }, {}].map((more) => pair({ inline, ...more }).run({ untilNs: 1e5 })),
    );
    expect(reports[0].stages[0].received).toBeGreaterThan(10);
    for (const report of reports) expect(report.results).toEqual(reports[2].results);
    expect(arena.list()).toEqual([]);
  });

  test("a user's pools are used and kept, and must be in one arena", async () => {
    const arena = Arena.create({ size: 16 << 20 });
    const pool = PacketPool.create(arena, "packets", { num: 8 });
    const messages = MessagePool.create(arena, "messages", { num: 8, len: 64 });
    const Note = defineRecord({ n: "uint8" });
    const keeper = defineStage(({ pool, alloc }) => ({
      packet() {},
      end: () => [pool.alloc(33), alloc(Note).handle],
    }));
    const { results } = await simulation({ pool, messages }).stage("s", keeper).run();
    expect([new Packet(arena).bind(results.s[0]).length, messages.stats().inUse]).toEqual([33, 1]);
    const elsewhere = simulation({ pool, arena: Arena.create({ size: 1 << 20 }) }).stage("s", keeper);
    await expect(elsewhere.run()).rejects.toEqual(code("ERR_INVALID_ARGUMENT", /in its arena/));
  });

  test("the arena is as large as the pool needs", async () => {
    const idle = defineStage(({ pool }) => ({ packet() {}, end: () => pool.info().num }));
    expect(
      (
        await simulation({ pool: { num: 500_000 } })
          .stage("s", idle)
          .run()
      ).results.s,
    ).toBe(500_000);
  });
});

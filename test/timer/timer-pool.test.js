import fc from "fast-check";
import { Agenda, Arena, EventView, PacketPool, Queue, Timeout, TimeoutPool, TimerPool } from "ringway";
import { beforeEach, describe, expect, test } from "vitest";
import { code, smallArena } from "../support/index.js";

let arena, timeouts, queue, view;
const manual = (options) =>
  TimerPool.create(arena, "timers", { capacity: 2000, clock: "manual", resolutionNs: 10, ...options });

function popAll(from = queue) {
  const all = [];
  for (let handle; (handle = from.pop()) !== undefined;) all.push(handle);
  return all;
}

beforeEach(() => {
  arena = smallArena();
  timeouts = TimeoutPool.create(arena, "timeouts", { num: 2000 });
  queue = Queue.create(arena, "queue", { capacity: 4 });
  view = new Timeout(arena);
});

/** Small distances, and ones around every level's edge up to the greatest. */
const distance = fc.oneof(
  fc.nat(70),
  fc.tuple(fc.nat(37), fc.integer({ min: -2, max: 2 })).map(([bits, off]) => Math.max(0, 2 ** bits + off)),
);

// Large pools have a wheel of another shape.
test.each([12, 2 ** 15])(
  "a pool of %i does what a sorted list does, across every wrap and any jump of the clock",
  (capacity) => {
    const operation = fc.record({
      verb: fc.constantFrom(
        "set",
        "set",
        "set",
        "move",
        "moveBurst",
        "cancel",
        "free",
        "advance",
        "next",
        "jump",
      ),
      which: fc.nat(11),
      distance,
    });
    const start = fc.constantFrom(0, 2 ** 31 - 9, 2 ** 32 - 9, 2 ** 36 - 9, 2 ** 39 - 9, 2 ** 48 - 9);
    fc.assert(
      fc.property(
        start,
        fc.array(fc.noBias(operation), { maxLength: 150, size: "max" }),
        (first, operations) => {
          const pool = manual({ capacity, minTimeoutNs: 15 });
          let now = first;
          pool.advance(now);
          const model = Array.from({ length: 12 }, (_, i) => ({ timer: pool.alloc(queue, i), value: i }));
          const advance = (to) => {
            pool.advance((now = to));
            const due = model
              .filter((each) => each.event && each.tick <= now)
              .sort((a, b) => a.tick - b.tick);
            const got = popAll().map(
              (event) => (
                view.bind(event),
                { event, timer: view.timer, value: view.value, tick: view.tick, fresh: view.fresh }
              ),
            );
            expect(got.map(({ tick }) => tick)).toEqual(due.map(({ tick }) => tick));
            expect(got).toEqual(expect.arrayContaining(due.map((each) => ({ ...each, fresh: true }))));
            for (const each of due) (timeouts.free(each.event), (each.event = undefined));
          };
          for (const { verb, which, distance: ticks } of operations) {
            const each = model[which];
            const refusal = ticks < 2 ? "too-early" : ticks > 2 ** 37 ? "too-late" : undefined;
            if (verb === "set") {
              const event = timeouts.alloc();
              const result =
                which % 2 ? pool.set(each.timer, ticks, event) : pool.setAt(each.timer, now + ticks, event);
              expect(result).toBe(refusal ?? each.event);
              if (result !== undefined) timeouts.free(refusal ? event : result);
              if (!refusal) Object.assign(each, { event, tick: now + ticks });
            } else if (verb === "move" || verb === "moveBurst") {
              const expected = refusal ?? (each.event ? undefined : "no-event");
              if (verb === "move") expect(pool.set(each.timer, ticks)).toBe(expected);
              else expect(pool.moveBurst(now + ticks, Int32Array.of(each.timer))).toBe(expected ? 0 : 1);
              if (!expected) each.tick = now + ticks;
            } else if (verb === "cancel" || verb === "free") {
              expect(pool[verb](each.timer)).toBe(each.event);
              if (each.event) timeouts.free(each.event);
              each.event = undefined;
              if (verb === "free") each.timer = pool.alloc(queue, which);
            } else {
              const earliest = Math.min(...model.map((other) => (other.event ? other.tick : Infinity)));
              expect(pool.nextDeadline()).toBeLessThanOrEqual(earliest);
              advance(
                verb === "next" && earliest < Infinity
                  ? earliest - (which % 2)
                  : now + ticks * (verb === "jump" ? 16 : 1),
              );
            }
          }
          advance(now + 2 ** 37);
          expect([pool.nextDeadline(), timeouts.stats().inUse]).toEqual([Infinity, 0]);
          for (const { timer } of model) pool.free(timer);
          pool.destroy();
        },
      ),
      { numRuns: 200 },
    );
  },
);

test("a pool says what is in force, converts, counts, and refuses misuse", () => {
  const pool = manual({ capacity: 2, minTimeoutNs: 25, maxTimeoutNs: 995 });
  expect(TimerPool.open(arena, "timers").info()).toEqual({
    capacity: 2,
    resolutionNs: 10,
    minTimeoutNs: 30,
    maxTimeoutNs: 1000,
    clock: "manual",
    private: false,
    freeWithThread: false,
  });
  expect([pool.toTicks(41), pool.toNs(5)]).toEqual([5, 50]);
  const [kept, freed] = [pool.alloc(queue), pool.alloc(queue)];
  expect(pool.alloc(queue)).toBeUndefined();
  pool.free(freed);
  expect(pool.stats()).toEqual({ inUse: 1, peak: 2 });
  pool.alloc(queue);
  const event = timeouts.alloc();
  for (const use of [
    () => pool.set(freed, 5, event),
    () => pool.cancel(freed),
    () => pool.free(freed),
    () => pool.cancel(0),
    () => pool.cancel(99),
  ]) {
    expect(use).toThrow(code("ERR_STALE_HANDLE"));
  }
  pool.set(kept, 5, event);
  expect(() => pool.set(kept, 5, event)).toThrow(code("ERR_NOT_OWNER"));
  expect(() => pool.set(kept, 5.5)).toThrow(code("ERR_INVALID_ARGUMENT"));
  for (const object of [pool, queue]) expect(() => object.destroy()).toThrow(code("ERR_IN_USE"));
  expect(() => TimerPool.create(arena, "real", { capacity: 1 }).advance(1)).toThrow(
    code("ERR_INVALID_STATE"),
  );
  expect(() => TimerPool.create(arena, "long", { capacity: 1, maxTimeoutNs: 1e30 })).toThrow(/maxTimeoutNs/);
});

test("a timer holds an event of any kind, and leaves its bytes alone", () => {
  const pool = manual();
  const packet = PacketPool.create(arena, "packets", { num: 1 }).alloc(64);
  const address = new EventView(arena).bind(packet).userArea + 128;
  arena.bytes.fill(7, address, address + 64);
  pool.set(pool.alloc(queue), 1, packet);
  pool.advance(1);
  expect([queue.pop(), ...new Set(arena.bytes.subarray(address, address + 64))]).toEqual([packet, 7]);
  expect(() => view.bind(packet)).toThrow(code("ERR_WRONG_KIND"));
});

test.each([
  ["a refused set", true, (pool, timer) => (pool.set(timer, 9), pool.set(timer, 0, timeouts.alloc()))],
  ["a set", false, (pool, timer) => pool.set(timer, 9, timeouts.alloc())],
  [
    "a set that has expired too",
    false,
    (pool, timer) => (pool.set(timer, 1, timeouts.alloc()), pool.advance(99)),
  ],
  ["a cancel", false, (pool, timer) => pool.cancel(timer)],
  [
    "a free and reuse",
    false,
    (pool, timer) => (pool.free(timer), pool.set(pool.alloc(queue), 1, timeouts.alloc()), pool.advance(99)),
  ],
  ["the pool's end", false, (pool, timer) => (pool.free(timer), pool.destroy())],
])("after %s, a timeout's freshness is %s", (_name, fresh, action) => {
  const pool = manual();
  const timer = pool.alloc(queue);
  pool.set(timer, 5, timeouts.alloc());
  pool.advance(5);
  expect(view.bind(queue.pop()).fresh).toBe(true);
  action(pool, timer);
  expect(view.fresh).toBe(fresh);
});

describe("a full queue", () => {
  test("delays timeouts, keeps their order, leaves them cancellable, and holds up no other queue", () => {
    const pool = manual();
    const others = Array.from({ length: 80 }, (_, i) => Queue.create(arena, `other-${i}`, { capacity: 1 }));
    const timers = Array.from({ length: 1000 }, (_, i) => pool.alloc(queue, i));
    timers.forEach((timer, i) => pool.set(timer, 1 + i, timeouts.alloc()));
    for (const other of others)
      for (let i = 0; i < 5; i++) pool.set(pool.alloc(other), 2000 + i, timeouts.alloc());
    pool.advance(5000);
    expect(pool.nextDeadline()).toBe(5000);
    expect(others.map((other) => popAll(other).length)).toEqual(others.map(() => 5));
    expect(pool.cancel(timers[500])).toBeDefined();
    expect(popAll().map((handle) => view.bind(handle).value)).toEqual(
      [...timers.keys()].filter((i) => i !== 500),
    );
  });

  test("that a producer keeps full still gets its timeouts", () => {
    const pool = manual();
    const event = timeouts.alloc();
    while (queue.push(timeouts.alloc()));
    pool.set(pool.alloc(queue), 1, event);
    pool.advance(1);
    expect(
      Array.from({ length: 5 }, (_, i) => [queue.pop(), i < 4 && queue.push(timeouts.alloc())][0]),
    ).toContain(event);
  });
});

describe("a periodic timer", () => {
  test("does not drift, however late it is re-armed, and reports the periods that it missed", () => {
    const pool = manual();
    pool.setPeriodic(pool.alloc(queue), 100, 7.25, timeouts.alloc());
    let period = 0;
    for (let round = 0, missed = 0; round < 3000; round++) {
      pool.advance(100 + Math.ceil(7.25 * period) - 1);
      expect(queue.size).toBe(0);
      pool.advance(100 + Math.ceil(7.25 * period));
      view.bind(queue.pop());
      expect([view.tick, view.missed, view.period]).toEqual([pool.now(), missed, 7.25]);
      pool.advance(pool.now() + (round % 10 === 9 ? 18 : round % 5));
      expect(pool.rearm(view.handle)).toBe((missed = round % 10 === 9 ? 2 : 0));
      period += 1 + missed;
    }
  });

  test("keeps its schedule through a refusal, and ends when it is cancelled or its timeout is freed", () => {
    const pool = manual();
    const timer = pool.alloc(queue);
    pool.setPeriodic(timer, 100, 100, timeouts.alloc());
    pool.advance(100);
    const timeout = queue.pop();
    expect([pool.setPeriodic(timer, 37, 10, timeout), pool.rearm(timeout), pool.nextDeadline()]).toEqual([
      "too-early",
      0,
      200,
    ]);
    pool.advance(200);
    timeouts.free(queue.pop());
    const reborn = view.bind(timeouts.alloc());
    expect([reborn.fresh, reborn.period, pool.rearm(reborn.handle)]).toEqual([false, 0, undefined]);
    pool.setPeriodic(timer, 300, 100, reborn.handle);
    pool.advance(300);
    pool.cancel(timer);
    expect([pool.rearm(queue.pop()), reborn.owned]).toEqual([undefined, true]);
  });
});

test("a pool holds ten million timers in under 48 bytes each", () => {
  const large = Arena.create({ size: 2 ** 29 });
  const pool = TimerPool.create(large, "timers", { capacity: 10_000_000, clock: "manual" });
  const to = Queue.create(large, "queue");
  let last;
  for (let i = 0; i < 10_000_000; i++) last = pool.alloc(to, i);
  expect([pool.alloc(to), pool.stats().inUse]).toEqual([undefined, 10_000_000]);
  expect(large.list()[0].bytes).toBeLessThanOrEqual(48 * 10_000_000);
  pool.set(last, 1, TimeoutPool.create(large, "timeouts", { num: 1 }).alloc());
  pool.advance(1);
  expect(new Timeout(large).bind(to.pop())).toMatchObject({ timer: last, value: 9_999_999 });
});

test("an agenda does what a stably sorted list does", () => {
  const operation = fc.record({
    adds: fc.nat(2),
    copies: fc.constantFrom(1, 1, 1, 100),
    distance,
    far: fc.constantFrom(1, 1, 1, 4),
    limited: fc.boolean(),
  });
  fc.assert(
    fc.property(
      fc.constantFrom(0, 2 ** 32 - 9, 2 ** 52),
      fc.array(fc.noBias(operation), { maxLength: 100, size: "max" }),
      (start, operations) => {
        const agenda = new Agenda();
        const model = [];
        let [now, next] = [start, 0];
        agenda.add(start, -1);
        agenda.take();
        for (const { adds, copies, distance: ticks, far, limited } of operations) {
          const time = now + ticks * far;
          const [got, expected] = [[], []];
          for (let i = 0; i < copies; i++) {
            if (adds > 0) {
              agenda.add(time + (i % 3) * 200, next);
              model.push({ time: time + (i % 3) * 200, value: next++ });
              continue;
            }
            const first = model[0]?.time <= (limited ? time : Infinity) ? model.shift() : undefined;
            got.push(agenda.take(limited ? time : undefined), agenda.now);
            expected.push(first?.value, (now = first?.time ?? now));
          }
          model.sort((a, b) => a.time - b.time);
          expect([got, agenda.size, agenda.next]).toEqual([
            expected,
            model.length,
            model[0]?.time ?? Infinity,
          ]);
        }
        expect(() => agenda.add(now - 1, 0)).toThrow(code("ERR_INVALID_ARGUMENT", /time/));
      },
    ),
    { numRuns: 200 },
  );
});

describe("a timeout that does not come from a queue", () => {
  const told = (handle) => {
    const { timer, value, tick, period, fresh } = view.bind(handle);
    return { timer, value, tick, period, fresh };
  };

  test.each([
    ["cancel", (pool, timer) => pool.cancel(timer)],
    ["free", (pool, timer) => pool.free(timer)],
    ["set", (pool, timer) => pool.set(timer, 90, timeouts.alloc())],
    ["setAt, for an earlier tick,", (pool, timer) => pool.setAt(timer, pool.now() + 1, timeouts.alloc())],
    ["setPeriodic", (pool, timer) => pool.setPeriodic(timer, 90, 5, timeouts.alloc())],
  ])("tells the timer that it was last set on, when %s hands it back", (_name, takeBack) => {
    const pool = manual();
    const [first, earlier, moved, periodic] = [7, 8, -9, 10].map((value) => pool.alloc(queue, value));
    const event = timeouts.alloc();
    pool.setAt(first, 30, event);
    expect(takeBack(pool, first)).toBe(event);
    expect(told(event)).toEqual({ timer: first, value: 7, tick: 30, period: 0, fresh: false });

    // The earlier timer stays expired, which is what makes its own timeout fresh.
    pool.setAt(earlier, 2, event);
    pool.advance(2);
    expect(popAll()).toContain(event);
    pool.setAt(moved, 30, event);
    pool.setAt(moved, 2 ** 33);
    expect(takeBack(pool, moved)).toBe(event);
    expect(told(event)).toEqual({ timer: moved, value: -9, tick: 2 ** 33, period: 0, fresh: false });

    pool.setPeriodic(periodic, 40, 2.5, event);
    expect(takeBack(pool, periodic)).toBe(event);
    expect(told(event)).toEqual({ timer: periodic, value: 10, tick: 40, period: 2.5, fresh: false });
    expect(pool.rearm(event)).toBeUndefined();
  });

  test("tells nothing of an earlier life when it is new, nor of a timer that refused it", () => {
    const pool = manual();
    const timer = pool.alloc(queue, 7);
    pool.set(timer, 1, timeouts.alloc());
    pool.advance(1);
    const used = queue.pop();
    const place = view.bind(used).userArea;
    timeouts.free(used);
    const event = timeouts.alloc();
    expect([view.bind(event).userArea, pool.set(timer, 0, event)]).toEqual([place, "too-early"]);
    expect(told(event)).toEqual({ timer: 0, value: 0, tick: 0, period: 0, fresh: false });
  });
});

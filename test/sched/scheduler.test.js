import {
  BufferPool,
  EventView,
  MessagePool,
  PacketPool,
  Queue,
  ScheduleGroup,
  Scheduler,
  TimeoutPool,
} from "ringway";
import { beforeEach, describe, expect, test } from "vitest";
import { code, smallArena } from "../support/index.js";
import { onThread } from "../support/threads.js";

const roles = new URL("./roles.js", import.meta.url);
const one = new Int32Array(1);
let arena, pool, view;

function event(mark = 0) {
  view.bind(pool.alloc()).mark = mark;
  return view.handle;
}

function filled(name, options, count = 1) {
  const queue = Queue.create(arena, name, { capacity: 8, ...options });
  for (let i = 0; i < count; i++) queue.push(event(i));
  return queue;
}

/** Schedules `count` events, putting each back, and returns the names of their queues. */
function serve(scheduler, count) {
  return Array.from({ length: count }, () => {
    scheduler.schedule(one);
    scheduler.queue.push(one[0]);
    return scheduler.queue.name;
  });
}

beforeEach(() => {
  arena = smallArena(256);
  pool = BufferPool.create(arena, "pool", { len: 1, num: 20_000 });
  view = new EventView(arena);
});

describe("a plain queue", () => {
  test("carries any kind of event in order, and has a context", () => {
    const queue = Queue.create(arena, "queue", { capacity: 3, context: -7 });
    const pools = [PacketPool, MessagePool].map((kind) => kind.create(arena, kind.name, { len: 8, num: 1 }));
    const events = Int32Array.of(
      event(),
      ...pools.map((each) => each.alloc()),
      TimeoutPool.create(arena, "timeouts", { num: 1 }).alloc(),
      event(),
    );
    expect([queue.pushBurst(events), queue.push(events[4], 2), queue.size, queue.capacity]).toEqual([
      4,
      false,
      4,
      4,
    ]);
    expect(() => queue.push(events[0])).toThrow(code("ERR_NOT_OWNER"));
    expect(() => queue.destroy()).toThrow(code("ERR_IN_USE"));
    Queue.open(arena, "queue").context += 10;
    expect(queue.context).toBe(3);
    const into = new Int32Array(9);
    expect([...into.subarray(0, queue.popBurst(into))].map((handle) => view.bind(handle).kind)).toEqual([
      "buffer",
      "packet",
      "message",
      "timeout",
    ]);
    expect(queue.pop(2)).toBeUndefined();
    expect(() => queue.pushBurst(Int32Array.of(events[4], events[4]))).toThrow(code("ERR_NOT_OWNER"));
    expect([queue.size, view.bind(events[4]).owned]).toEqual([0, true]);
  });

  test("waits without blocking, until it is destroyed", async () => {
    const queue = filled("queue", { capacity: 1 });
    const pushing = queue.pushAsync(event(5));
    await queue.popAsync();
    expect(view.bind(await queue.popAsync()).mark).toBe(5);
    await pushing;
    const popping = queue.popAsync();
    setTimeout(() => queue.destroy(), 5);
    await expect(popping).rejects.toEqual(code("ERR_DESTROYED"));
  });
});

test("higher priorities go first, and queues of one priority take turns", () => {
  const scheduler = new Scheduler(arena);
  filled("low", { mode: "parallel", priority: 7 });
  for (const mode of ["atomic", "parallel", "ordered"]) filled(mode, { mode }, 3);
  filled("high", { mode: "atomic", priority: 0 }, 2);
  const names = [];
  while (scheduler.schedule(one) > 0) names.push(scheduler.queue.name);
  expect(names).toEqual(["high", "high", ..."atomic parallel ordered ".repeat(3).trim().split(" "), "low"]);
});

test("queues get equal shares, whichever thread made them ready and however they are grouped", async () => {
  const [small, large] = ["small", "large"].map((name) =>
    ScheduleGroup.create(arena, name, { maxQueues: 20 }),
  );
  filled("lone", { mode: "atomic", group: small });
  for (let i = 0; i < 8; i++) filled(`many-${i}`, { mode: "atomic", group: large });
  const scheduler = new Scheduler(arena, { groups: [small, large, ScheduleGroup.default(arena)] });
  filled("busy", { mode: "atomic" });
  filled("plain", {});
  filled("stranded", { mode: "atomic" }, 0);
  await onThread(roles, "strand", arena);
  serve(scheduler, 5000);
  const shares = new Map();
  for (const name of serve(scheduler, 1100)) shares.set(name, (shares.get(name) ?? 0) + 1);
  expect([...shares.values()]).toEqual(Array(11).fill(100));
});

test("only a group's members get its queues", async () => {
  const group = ScheduleGroup.create(arena, "group", { maxQueues: 1 });
  const queue = filled("queue", { mode: "parallel", group }, 2);
  const done = filled("done", {}, 0);
  const scheduler = new Scheduler(arena);
  expect(scheduler.schedule(one, 2)).toBe(0);
  expect(await onThread(roles, "takeOne", arena, { group: "group", to: "done" })).toBe("queue");
  scheduler.join(group);
  expect([scheduler.schedule(one), scheduler.queue.name, done.size]).toEqual([1, "queue", 1]);
  scheduler.leave(group);
  queue.push(one[0]);
  expect(scheduler.schedule(one)).toBe(0);
  expect(() => filled("second", { mode: "atomic", group })).toThrow(code("ERR_TOO_LARGE", /maxQueues/));
  expect(() => group.destroy()).toThrow(code("ERR_IN_USE"));
});

test("an atomic queue is held until the context is released", async () => {
  const queue = filled("queue", { mode: "atomic" }, 2);
  filled("done", {}, 0);
  const scheduler = new Scheduler(arena);
  scheduler.schedule(one);
  expect(await onThread(roles, "takeOne", arena, { to: "done" })).toBeNull();
  const waiting = onThread(roles, "takeOne", arena, { to: "done", timeoutMs: Infinity });
  setTimeout(() => scheduler.release(), 200);
  expect(await waiting).toBe("queue");
  queue.destroy();
});

test("a later burst of an ordered queue waits for an earlier one, without its thread waiting", async () => {
  filled("queue", { mode: "ordered" }, 2);
  const done = filled("done", {}, 0);
  const scheduler = new Scheduler(arena);
  scheduler.schedule(one);
  expect([await onThread(roles, "takeOne", arena, { to: "done" }), done.size]).toEqual(["queue", 0]);
  done.push(one[0]);
  expect(done.size).toBe(1);
  scheduler.release();
  expect([done.pop(), done.pop()].map((handle) => view.bind(handle).mark)).toEqual([0, 1]);
});

test("among 10,000 queues, only those with events have a place in a lane", () => {
  const queues = Array.from({ length: 10_000 }, (_, i) =>
    Queue.create(arena, `queue-${i}`, { mode: "atomic", capacity: 4, context: i }),
  );
  const scheduler = new Scheduler(arena);
  for (const queue of queues.toReversed()) queue.push(event());
  const contexts = [];
  while (scheduler.schedule(one) > 0) contexts.push(scheduler.queue.context);
  expect(contexts).toEqual(queues.map((_, i) => 9999 - i));
  // Destroying is refused for a queue that the scheduler still knows of.
  for (const queue of queues.slice(1)) queue.destroy();
  queues[0].push(event());
  expect([scheduler.schedule(one), scheduler.queue.context]).toEqual([1, 0]);
});

test("the scheduler waits without blocking, one call at a time", async () => {
  const queue = filled("queue", { mode: "parallel" }, 0);
  const scheduler = new Scheduler(arena);
  await expect(scheduler.scheduleAsync(one, { signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
    name: "TimeoutError",
  });
  const waiting = scheduler.scheduleAsync(one);
  await expect(scheduler.scheduleAsync(one)).rejects.toEqual(code("ERR_INVALID_STATE"));
  setTimeout(() => queue.push(event()), 5);
  expect(await waiting).toBe(1);
  expect(() => queue.pop()).toThrow(code("ERR_INVALID_STATE", /only a scheduler/));
  expect(() => new Scheduler(arena)).toThrow(code("ERR_INVALID_STATE"));
  scheduler.close();
  expect(() => scheduler.schedule(one)).toThrow(code("ERR_INVALID_STATE"));
});

test("an event that arrives just as its queue is let go is not left waiting", async () => {
  const [there, back] = [filled("there", { mode: "atomic" }), filled("back", {}, 0)];
  const rounds = 100_000;
  const bouncing = onThread(roles, "bounce", arena, { rounds });
  let round = 0;
  for (let event; round < rounds && (event = back.pop(60_000)) !== undefined; round++) there.push(event);
  expect(round).toBe(rounds);
  await bouncing;
});

import { setTimeout as delay } from "node:timers/promises";
import { Bus, Endpoint, Message, PacketPool, Queue, Scheduler } from "ringway";
import { beforeEach, describe, expect, test } from "vitest";
import { code, smallArena } from "../support/index.js";
import { onThread, startThread } from "../support/threads.js";
import { GONE, party } from "./party.js";

const roles = new URL("./roles.js", import.meta.url);
let arena, bus, a, b;

beforeEach(() => {
  arena = smallArena();
  bus = Bus.create(arena, "bus", { capacity: 8 });
  [a, b] = [party(bus, "a"), party(bus, "b", { len: 16, capacity: 2 })];
});

describe("sending", () => {
  test("hands over the message itself, with its sender, to the queue of its priority", () => {
    const urgent = Queue.create(arena, "urgent", { mode: "atomic" });
    const c = party(bus, "c", { priorities: { 3: urgent } });
    const [first, second] = [a.make(1), a.make(2)];
    expect([a.endpoint.send(c.address, first, 0, 3), a.endpoint.send(c.address, second, 0, 5)]).toEqual([
      true,
      true,
    ]);
    const burst = new Int32Array(1);
    new Scheduler(arena).schedule(burst);
    expect([burst[0], c.read(first), c.take()]).toEqual([
      first,
      { sender: a.address, number: 1, length: 4 },
      { sender: a.address, number: 2, length: 4 },
    ]);
    for (const part of [urgent, c.queue, c.pool, bus])
      expect(() => part.destroy()).toThrow(code("ERR_IN_USE"));
  });

  test("to a full receiver is refused, and leaves the message as it was; dropping is asked for, and counted", async () => {
    b.endpoint.send(a.address, b.make(0));
    const request = new Message(arena).bind(a.queue.pop());
    while (a.endpoint.sendOrDrop(b.address, a.make(1)));
    expect([a.endpoint.send(request.sender, request.handle, 2), request.sender, a.endpoint.stats()]).toEqual([
      false,
      b.address,
      { dropped: 1, toGone: 0 },
    ]);
    const sending = a.endpoint.sendAsync(b.address, request.handle);
    setTimeout(b.take, 2);
    await sending;
    expect([b.take().number, b.take().number]).toEqual([1, 0]);
  });

  test("to an endpoint that is gone looks like success, also for a sender that was waiting", async () => {
    while (a.endpoint.sendOrDrop(b.address, a.make(1)));
    const waiting = a.endpoint.sendAsync(b.address, a.make(2));
    await delay(1);
    b.endpoint.destroy();
    await waiting;
    expect([
      a.endpoint.send(b.address, a.make(3)),
      a.endpoint.send(12345, a.make(4)),
      a.endpoint.stats().toGone,
      a.pool.stats().inUse,
    ]).toEqual([true, true, 3, 2]);
    expect(() => b.endpoint.send(a.address, b.make(0))).toThrow(code("ERR_DESTROYED"));
  });

  test("to an endpoint that has not started waits for it", async () => {
    const late = party(bus, "late", { start: false });
    const sending = a.endpoint.sendAsync(late.address, a.make(0));
    await delay(1);
    expect(late.queue.size).toBe(0);
    late.endpoint.start();
    await sending;
    expect(late.take().number).toBe(0);
  });

  test("an oversize message, or another kind of event, throws and stays with the sender", () => {
    const message = new Message(arena).bind(a.make(1, 17));
    expect(() => a.endpoint.send(b.address, message.handle)).toThrow(
      code("ERR_TOO_LARGE", /b takes messages of up to 16 bytes, not 17/),
    );
    message.length = 16;
    expect(a.endpoint.send(b.address, message.handle)).toBe(true);
    expect(() => (message.bind(a.make(1)).length = 65)).toThrow(code("ERR_TOO_LARGE"));
    expect(() =>
      a.endpoint.send(b.address, PacketPool.create(arena, "packets", { num: 1 }).alloc(1)),
    ).toThrow(code("ERR_WRONG_KIND"));
    expect(() => a.endpoint.send(b.address, message.handle, 0, 8)).toThrow(
      code("ERR_INVALID_ARGUMENT", /priority/),
    );
  });
});

describe("finding", () => {
  test("a lookup is answered now or later, by an endpoint that has started", async () => {
    a.endpoint.lookup("b", a.make(1));
    a.endpoint.lookup("late", a.make(2));
    const cancelled = a.endpoint.lookup("late", a.make(3));
    const promised = a.endpoint.lookupAsync("late");
    const late = party(bus, "late", { start: false });
    expect([a.take(), a.take(), a.read(a.endpoint.cancel(cancelled)).number]).toEqual([
      { sender: b.address, number: 1, length: 4 },
      undefined,
      3,
    ]);
    expect(() => late.endpoint.send(a.address, late.make(0))).toThrow(
      code("ERR_INVALID_STATE", /not been started/),
    );
    late.endpoint.start();
    late.endpoint.destroy();
    expect([a.take(), a.take(), await promised, a.endpoint.cancel(cancelled)]).toEqual([
      { sender: late.address, number: 2, length: 4 },
      undefined,
      late.address,
      undefined,
    ]);
    await expect(a.endpoint.lookupAsync("never", { signal: AbortSignal.timeout(2) })).rejects.toMatchObject({
      name: "TimeoutError",
    });
  });

  test("names may repeat and addresses never do, and a subscriber sees every one", async () => {
    const subscription = bus.subscribe();
    const seen = [(await subscription.next()).value.address, (await subscription.next()).value.address];
    const made = [a.address, b.address];
    for (let i = 0; i < 100; i++) {
      const twin = Endpoint.create(bus, "a", { pool: a.pool, queue: a.queue });
      twin.destroy();
      made.push(twin.address);
      seen.push((await subscription.next()).value.address);
    }
    expect([new Set(made).size, seen]).toEqual([102, made]);
    for (let i = 0; i < 6; i++) party(bus, "more");
    expect(() => party(bus, "more")).toThrow(code("ERR_TOO_LARGE", /capacity of 8/));
  });

  test("a monitor's message waits for room behind what was sent, and an unknown address is gone", async () => {
    const cancelled = b.endpoint.monitor(a.address, b.make(9));
    for (let i = 0; i < 4; i++) b.endpoint.monitor(a.address, b.make(100 + i));
    b.read(b.endpoint.cancel(cancelled));
    for (const number of [1, 2]) a.endpoint.send(b.address, a.make(number));
    const promised = b.endpoint.monitorAsync(a.address);
    a.endpoint.monitor(b.address, a.make(0));
    a.endpoint.destroy();
    await promised;
    b.endpoint.monitor(999, b.make(200));
    const got = Array.from({ length: 8 }, () => b.take());
    expect(got.map((each) => each?.number)).toEqual([1, 2, 100, 101, 102, 103, 200, undefined]);
    expect([got[2].sender, got[6].sender, a.pool.stats().inUse]).toEqual([a.address, 999, 0]);
    b.endpoint.destroy();
    for (const part of [a.queue, a.pool, b.queue, b.pool, bus]) part.destroy();
    expect(arena.list()).toEqual([]);
  });
});

test("messages of three threads arrive in order and without gaps, and each one's monitor after them", async () => {
  const COUNT = 100_000;
  const subscription = bus.subscribe();
  const threads = Promise.all(
    [0, 1, 2].map(() => onThread(roles, "count", arena, { to: a.address, count: COUNT })),
  );
  const next = new Map();
  for await (const { name, address } of subscription) {
    if (name === "counter") a.endpoint.monitor(address, a.make(GONE));
    if (name === "counter" && next.set(address, 0).size === 3) break;
  }
  const ends = [];
  while (ends.length < 3) {
    const { sender, number } = a.take(Infinity);
    if (number === GONE) ends.push(next.get(sender));
    else if (number === next.get(sender)) next.set(sender, number + 1);
  }
  await threads;
  expect([ends, a.take()]).toEqual([[COUNT, COUNT, COUNT], undefined]);
});

test("a terminated thread's endpoint is gone, after what it sent", async () => {
  const worker = startThread(roles, "count", arena, { to: a.address, count: 10, stays: true });
  arena.supervise(worker);
  a.endpoint.monitor(await a.endpoint.lookupAsync("counter"), a.make(GONE));
  await expect.poll(() => a.queue.size, { timeout: 60_000 }).toBe(10);
  await worker.terminate();
  expect(Array.from({ length: 11 }, () => a.take().number)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, GONE]);
});

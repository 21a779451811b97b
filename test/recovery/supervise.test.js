import { createSocket } from "node:dgram";
import { once } from "node:events";
import {
  Arena,
  BufferPool,
  Bus,
  Endpoint,
  EventRing,
  Message,
  MessagePool,
  PacketPool,
  Queue,
  RecordRing,
  Ring,
  Scheduler,
  TimerPool,
} from "ringway";
import { describe, expect, test, vi } from "vitest";
import { hasWorkerStopped, prepareStopCheck } from "../../dist/shm/exits.js";
import { code, smallArena } from "../support/index.js";
import { startThread } from "../support/threads.js";

const roles = new URL("./roles.js", import.meta.url);
const onLinux = test.skipIf(process.platform !== "linux");

function start(role, arena, parameters) {
  const flag = new Int32Array(new SharedArrayBuffer(8));
  const worker = startThread(roles, role, arena, { flag, ...parameters }).on("error", () => {});
  const exited = new Promise((resolve) => worker.once("exit", resolve));
  return {
    worker,
    flag,
    exited,
    ready: () => vi.waitUntil(() => Atomics.load(flag, 0), { timeout: 60_000, interval: 5 }),
  };
}

function hoarded() {
  const arena = smallArena();
  const pool = BufferPool.create(arena, "pool", { num: 64, len: 8 });
  const rings = [
    EventRing.create(arena, "events"),
    Ring.create(arena, "words"),
    RecordRing.create(arena, "records"),
  ];
  const expectLeft = (published, lost) => {
    expect([rings[0].size, rings[1].size]).toEqual([published, published]);
    expect(pool.stats()).toMatchObject({ inUse: published, lost });
    pool.check();
    // Its sides are free, and its claim holds nothing back.
    const [, , writer] = rings.map((ring) => ring.writer());
    writer.write(Uint8Array.of(1));
    expect(rings[2].reader().read(() => {})).toBe(1);
  };
  return { arena, expectLeft };
}

describe("what a worker holds is reclaimed, and counted", () => {
  test("when it is terminated", async () => {
    const { arena, expectLeft } = hoarded();
    const { worker, ready } = start("hoard", arena, { ending: "terminate" });
    const losses = arena.supervise(worker);
    expect(arena.supervise(worker)).toBe(losses);
    await ready();
    await worker.terminate();
    expect(await losses).toEqual({ events: 5, items: 3 });
    expectLeft(4, 5);
    expect(() => arena.supervise(worker)).toThrow(code("ERR_INVALID_ARGUMENT", /running worker/));
  });

  test.each(["throw", "exit", "return"])(
    "when it ends by %s, which still flushes its writers",
    async (ending) => {
      const { arena, expectLeft } = hoarded();
      expect(await arena.supervise(start("hoard", arena, { ending }).worker)).toEqual({
        events: 3,
        items: 1,
      });
      expectLeft(6, 3);
    },
  );

  test("when it throws and nobody supervises it", async () => {
    const { arena, expectLeft } = hoarded();
    await start("hoard", arena, { ending: "throw" }).exited;
    expectLeft(6, 3);
  });

  test("when the worker that supervises it is terminated", async () => {
    const { arena, expectLeft } = hoarded();
    const { worker, ready } = start("delegate", arena, { ending: "terminate" });
    const losses = arena.supervise(worker);
    await ready();
    await Promise.all([worker.terminate(), losses]);
    expectLeft(4, 5);
  });

  test("when its supervisor has detached", async () => {
    const { arena: first } = hoarded();
    const { worker, ready } = start("hoard", first, { ending: "terminate" });
    const losses = first.supervise(worker);
    await ready();
    first.detach();
    worker.terminate();
    expect(await losses).toEqual({ events: 5, items: 3 });
    expect(BufferPool.open(Arena.attach(first.shared), "pool").stats().inUse).toBe(4);
  });

  test.each([false, true])("the words that it has read ahead too (throws: %s)", async (throws) => {
    const arena = smallArena();
    const ring = Ring.create(arena, "words");
    ring.writer().pushBurst(new Int32Array(20));
    const { worker, ready } = start("readAhead", arena, { throws });
    const losses = arena.supervise(worker);
    if (!throws) await ready().then(() => worker.terminate());
    expect([await losses, ring.size]).toEqual([{ events: 0, items: 7 }, 12]);
  });

  test("but not what an earlier thread of its id left on detaching", async () => {
    const { arena } = hoarded();
    await start("forget", arena).exited;
    expect((await arena.supervise(start("hoard", arena, { ending: "exit" }).worker)).events).toBe(3);
  });

  test("a pipeline that it runs too", async () => {
    const arena = smallArena(64);
    const pool = PacketPool.create(arena, "pool", { num: 8192, len: 64 });
    const { worker, ready } = start("runPipeline", arena);
    const losses = arena.supervise(worker);
    await ready();
    await Promise.all([worker.terminate(), losses]);
    expect(arena.list().map(({ name }) => name)).toEqual(["pool"]);
    expect(pool.stats()).toMatchObject({ inUse: 0, lost: expect.toSatisfy((lost) => lost > 0) });
    pool.check();
  });

  onLinux("its socket too", async () => {
    const socket = createSocket("udp4").bind(0, "127.0.0.1");
    await once(socket, "listening");
    const { port } = socket.address();
    await once(socket.close(), "close");
    const arena = smallArena(32);
    PacketPool.create(arena, "pool", { num: 256 });
    const { worker, ready } = start("bindPort", arena, { port: `udp://127.0.0.1:${port}` });
    const losses = arena.supervise(worker);
    await ready();
    await Promise.all([worker.terminate(), losses]);
    const again = createSocket("udp4").bind(port, "127.0.0.1");
    await once(again, "listening");
    again.close();
  });
});

describe("a supervisor that blocks, and so hears no exit event,", () => {
  onLinux("gets the lock that its worker died with", async () => {
    const arena = smallArena();
    const { worker, flag } = start("holdLock", arena);
    arena.supervise(worker);
    Atomics.wait(flag, 0, 0);
    worker.terminate();
    expect(Ring.create(arena, "after").name).toBe("after");
  });

  onLinux("hears that its worker's endpoint is gone", async () => {
    const arena = smallArena();
    const parts = {
      pool: MessagePool.create(arena, "pool", { num: 4, len: 8 }),
      queue: Queue.create(arena, "queue"),
    };
    const own = Endpoint.create(Bus.create(arena, "bus"), "own", parts);
    const { worker } = start("offerEndpoint", arena);
    arena.supervise(worker);
    const address = await own.lookupAsync("worker");
    own.monitor(address, parts.pool.alloc());
    worker.terminate();
    expect(new Message(arena).bind(parts.queue.pop(60_000)).sender).toBe(address);
  });

  test("can tell on any system that a worker whose event loop has run has stopped", async () => {
    const { worker, exited } = start("idle", smallArena());
    prepareStopCheck(worker);
    await vi.waitUntil(() => worker.performance.eventLoopUtilization().idle > 0, { timeout: 60_000 });
    expect(hasWorkerStopped(worker)).toBe(false);
    worker.terminate();
    const pause = new Int32Array(new SharedArrayBuffer(4));
    for (let tries = 0; tries < 6000 && !hasWorkerStopped(worker); tries++) Atomics.wait(pause, 0, 0, 10);
    expect(hasWorkerStopped(worker)).toBe(true);
    await exited;
  });
});

test("a worker that exits with the lock does not keep it", async () => {
  const arena = smallArena();
  await start("holdLock", arena, { exits: true }).exited;
  expect(Ring.create(arena, "after").name).toBe("after");
});

test("workers terminated inside the scheduler and the wheel stall nothing, and every event is found or counted", async () => {
  const arena = smallArena();
  const pool = BufferPool.create(arena, "pool", { num: 256, len: 8 });
  const timers = TimerPool.create(arena, "timers", { capacity: 4, clock: "manual", freeWithThread: true });
  const queues = ["atomic", "ordered"].map((mode) => Queue.create(arena, mode, { mode }));
  const burst = new Int32Array(1);
  let lost = 0;
  for (let round = 0; round < 8; round++) {
    for (let i = 0; i < 64; i++) queues[i & 1].push(pool.alloc());
    const pair = [0, 1].map(() => start("circulate", arena));
    const losses = pair.map(({ worker }) => arena.supervise(worker));
    for (const { ready } of pair) await ready();
    for (const { worker } of pair) worker.terminate();
    const gone = (await Promise.all(losses)).reduce((sum, { events }) => sum + events, 0);
    const scheduler = new Scheduler(arena);
    let found = 0;
    for (; scheduler.schedule(burst) > 0; found++) pool.free(burst[0]);
    scheduler.close();
    expect(found + gone).toBe(64);
    lost += gone;
  }
  expect(pool.stats()).toMatchObject({ inUse: 0, lost });
  for (const object of [timers, ...queues, pool]) object.destroy();
});

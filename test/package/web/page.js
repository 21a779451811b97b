// What the page's main thread does. Each function returns what the test looks at.
import {
  Arena,
  Barrier,
  EventRing,
  PacketPool,
  Queue,
  RecordRing,
  Ring,
  Timeout,
  TimeoutPool,
  TimerPool,
} from "/dist/web.js";

export const createArena = () => Arena.create({ size: 16 << 20 });

function onWorker(role, arena, options) {
  const worker = new Worker(new URL("./roles.js", import.meta.url), { type: "module" });
  worker.postMessage({ role, shared: arena.shared, options });
  return new Promise((resolve, reject) => {
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = ({ message }) => reject(new Error(`${role}: ${message}`));
  }).finally(() => worker.terminate());
}

export async function words(count) {
  const arena = createArena();
  const ring = Ring.create(arena, "words", { capacity: 256, writers: "many", readers: "many" });
  Barrier.create(arena, "start", { parties: 4 });
  const seen = new Uint8Array(new SharedArrayBuffer(2 * count));
  const [disorders] = await Promise.all([
    Promise.all([0, 1].map(() => onWorker("readWords", arena, { count, seen }))),
    Promise.all([0, 1].map((id) => onWorker("writeWords", arena, { id, count }))).then(() => ring.close()),
  ]);
  return { once: seen.filter((times) => times === 1).length, disorders };
}

export async function packets(count) {
  const arena = createArena();
  const pool = PacketPool.create(arena, "pool", { num: 1024, len: 512 });
  EventRing.create(arena, "packets", { capacity: 64 });
  const reader = RecordRing.create(arena, "records", { capacity: 1024 }).reader();
  let inOrder = 0;
  async function read() {
    for await (const record of reader) if (new TextDecoder().decode(record) === String(inOrder)) inOrder++;
  }
  await Promise.all([onWorker("writePackets", arena, { count }), onWorker("checkPackets", arena), read()]);
  pool.check();
  return { inOrder, inUse: pool.stats().inUse };
}

function timersIn(arena, count) {
  return {
    timers: TimerPool.create(arena, "timers", { capacity: count }),
    timeouts: TimeoutPool.create(arena, "timeouts", { num: 2 * count, cacheSize: 0 }),
    queue: Queue.create(arena, "expired"),
  };
}

export async function timers(count) {
  const arena = createArena();
  const { timeouts, queue } = timersIn(arena, count);
  Barrier.create(arena, "start", { parties: 2 });
  const epoch = Date.now();
  const [outcome] = await Promise.all([
    onWorker("awaitTimers", arena, { count: (2 * count) / 3, epoch }),
    onWorker("setTimers", arena, { count, epoch }),
  ]);
  return { ...outcome, more: queue.size, inUse: timeouts.stats().inUse };
}

export async function awaitedTimer() {
  const arena = createArena();
  const { timers, timeouts, queue } = timersIn(arena, 1);
  const timer = timers.alloc(queue, 7);
  timers.set(timer, 5, timeouts.alloc());
  const timeout = new Timeout(arena).bind(await queue.popAsync());
  const { value } = timeout;
  timeout.free();
  timers.free(timer);
  for (const each of [timers, timeouts, queue]) each.destroy();
  return { value, left: arena.list().filter(({ name }) => name === "timers").length };
}

/** Creates and destroys until it has seen a worker do so `count` times, and returns the names left. */
export async function contend(count) {
  const arena = createArena();
  const stop = new Int32Array(new SharedArrayBuffer(4));
  const start = Barrier.create(arena, "start", { parties: 2 });
  const other = onWorker("createAndDestroy", arena, { stop });
  await Promise.race([start.waitAsync(), other]);
  try {
    for (let met = 0; met < count;) {
      Ring.create(arena, "ours").destroy();
      if (arena.has("theirs")) met++;
    }
  } finally {
    Atomics.store(stop, 0, 1);
    await other;
  }
  return arena.list().map(({ name }) => name);
}

export const block = () => Ring.create(createArena(), "empty").reader().pop(1000);

// Usage: node stress.js JSON. The main thread numbers events into queues of one mode, and four workers
// schedule them, drop or multiply them, and push them to a plain queue that the main thread checks.
import { isMainThread } from "node:worker_threads";
import { Arena, BufferPool, EventView, Queue, Scheduler } from "ringway";
import { onThread, seeded } from "../support/threads.js";

const QUEUES = 3;
/** Event n leaves as n % 3 events, whose marks are 4n + their place. */
const copiesOf = (number) => Array.from({ length: number % 3 }, (_, copy) => 4 * number + copy);

export function work(arena, { id, inside, stop }) {
  const scheduler = new Scheduler(arena);
  const pool = BufferPool.open(arena, "pool");
  const outputs = Array.from({ length: QUEUES }, (_, i) => Queue.open(arena, `out-${i}`));
  const bursts = [arena.createBurst(1), new Int32Array(7), arena.createBurst(32)];
  const view = new EventView(arena);
  const random = seeded(id + 1);
  const result = { events: 0, overlaps: 0 };
  while (Atomics.load(stop, 0) === 0) {
    const burst = bursts[random(3)];
    const count = scheduler.schedule(burst, 20);
    if (count === 0) continue;
    const { context } = scheduler.queue;
    if (Atomics.add(inside, context, 1) > 0) result.overlaps++;
    if (random(200) === 0) Atomics.wait(stop, 0, 0, 0.3);
    for (let i = 0; i < count; i++) {
      const number = view.bind(burst[i]).mark;
      view.free();
      for (const mark of copiesOf(number)) {
        view.bind(pool.alloc()).mark = mark;
        outputs[context].push(view.handle, Infinity);
      }
    }
    Atomics.sub(inside, context, 1);
    result.events += count;
    if (random(2) === 0) scheduler.release();
  }
  return result;
}

async function main({ mode, count }) {
  const arena = Arena.create();
  const pool = BufferPool.create(arena, "pool", { len: 1, num: 4096 });
  const view = new EventView(arena);
  const flows = Array.from({ length: QUEUES }, (_, i) => ({
    input: Queue.create(arena, `in-${i}`, { mode, context: i, capacity: 256 }),
    output: Queue.create(arena, `out-${i}`, { capacity: i === 0 ? 16 : 256 }),
    sent: 0,
    got: [],
  }));
  const [inside, stop] = [QUEUES, 1].map((length) => new Int32Array(new SharedArrayBuffer(4 * length)));
  const workers = Promise.all(
    [0, 1, 2, 3].map((id) => onThread(import.meta.url, "work", arena, { id, inside, stop })),
  );
  const expected = Array.from({ length: count }, (_, number) => copiesOf(number)).flat();
  while (flows.some(({ got }) => got.length < expected.length)) {
    let moved = 0;
    for (const flow of flows) {
      for (; flow.sent < count && flow.input.size < 200; moved++) {
        view.bind(pool.alloc()).mark = flow.sent++;
        flow.input.push(view.handle, Infinity);
      }
      for (let event; (event = flow.output.pop()) !== undefined; view.free(), moved++)
        flow.got.push(view.bind(event).mark);
    }
    if (moved === 0) Atomics.wait(stop, 0, 0, 0.05);
  }
  Atomics.store(stop, 0, 1);
  const results = await workers;
  for (const { input, output } of flows) for (const queue of [input, output]) queue.destroy();
  const matches = (marks) => marks.join() === expected.join();
  return {
    eachOnce: flows.every(({ got }) => matches(got.toSorted((a, b) => a - b))),
    inOrder: flows.every(({ got }) => matches(got)),
    overlapped: results.some(({ overlaps }) => overlaps > 0),
    leaked: pool.stats().inUse,
  };
}

if (isMainThread) console.log(JSON.stringify(await main(JSON.parse(process.argv[2]))));

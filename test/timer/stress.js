// Usage: node stress.js JSON. Threads set, move, cancel and free the same few timers while they expire.
// Every event has a number of its own, and whoever gets it, back or delivered, counts it.
import { isMainThread } from "node:worker_threads";
import { Arena, Barrier, Queue, Timeout, TimeoutPool, TimerPool } from "ringway";
import { onThread, seeded } from "../support/threads.js";

const THREADS = 4;

function open(arena, { seen }) {
  const [pool, timeouts, queue] = [
    TimerPool.open(arena, "timers"),
    TimeoutPool.open(arena, "timeouts"),
    Queue.open(arena, "queue"),
  ];
  const view = new Timeout(arena);
  const tally = { delivered: 0, handedBack: 0, early: 0 };
  const count = (handle, how) => {
    if (typeof handle !== "number") return false;
    Atomics.add(seen, view.bind(handle).mark, 1);
    if (how === "delivered" && view.tick > pool.now()) tally.early++;
    tally[how]++;
    view.free();
    return true;
  };
  return { pool, timeouts, queue, view, tally, count };
}

export function race(arena, options) {
  const { id, events, timers, clock } = options;
  const { pool, timeouts, queue, view, tally, count } = open(arena, options);
  const random = seeded(id + 1);
  Barrier.open(arena, "start").wait();
  view.bind(timeouts.alloc()).mark = id * events;
  for (let made = 0, event = view.handle; made < events;) {
    const which = random(timers.length);
    const timer = Atomics.load(timers, which);
    const choice = random(16);
    try {
      if (choice < 6) {
        const result = pool.set(timer, 1 + random(random(4) === 0 ? 300 : 8), event);
        count(result, "handedBack");
        if (++made < events) view.bind((event = timeouts.alloc())).mark = id * events + made;
      } else if (choice < 9) pool.set(timer, 1 + random(20));
      else if (choice < 10) count(pool.cancel(timer), "handedBack");
      else if (choice < 11 && which % THREADS === id) {
        count(pool.free(timer), "handedBack");
        Atomics.store(timers, which, pool.alloc(queue));
      } else if (choice < 13 && clock === "manual") pool.advance(pool.now() + 1 + random(3));
      else count(queue.pop(), "delivered");
    } catch (error) {
      // Another thread has just freed it.
      if (error.code !== "ERR_STALE_HANDLE" || !error.message.includes("timer")) throw error;
    }
  }
  return tally;
}

async function main({ clock, events }) {
  const arena = Arena.create();
  TimerPool.create(arena, "timers", { capacity: 64, clock, resolutionNs: 500 });
  TimeoutPool.create(arena, "timeouts", { num: 1024 });
  Queue.create(arena, "queue", { capacity: 8 });
  Barrier.create(arena, "start", { parties: THREADS });
  const seen = new Uint8Array(new SharedArrayBuffer(THREADS * events));
  const { pool, timeouts, queue, tally, count } = open(arena, { seen });
  const timers = new Int32Array(new SharedArrayBuffer(4 * 24)).fill(0);
  timers.forEach((_, i) => (timers[i] = pool.alloc(queue)));
  const tallies = await Promise.all(
    Array.from({ length: THREADS }, (_, id) =>
      onThread(import.meta.url, "race", arena, { id, events, timers, seen, clock }),
    ),
  );
  // What is still set must expire by itself.
  if (clock === "manual") pool.advance(pool.now() + 1000);
  while (count(queue.pop(50), "delivered"));
  const stuck = timers.filter((timer) => count(pool.free(timer), "handedBack")).length;
  const total = (key) => tallies.reduce((sum, each) => sum + each[key], tally[key]);
  const once = seen.reduce((sum, times) => sum + (times === 1), 0);
  return {
    once,
    stuck,
    early: total("early"),
    delivered: total("delivered"),
    handedBack: total("handedBack"),
    leaked: timeouts.stats().inUse + pool.stats().inUse,
  };
}

if (isMainThread) console.log(JSON.stringify(await main(JSON.parse(process.argv[2]))));

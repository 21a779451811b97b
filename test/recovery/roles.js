import {
  BufferPool,
  Bus,
  Endpoint,
  EventRing,
  MessagePool,
  PacketPool,
  pipeline,
  Port,
  Queue,
  RecordRing,
  Ring,
  Scheduler,
  TimerPool,
} from "ringway";
import { startThread } from "../support/threads.js";

function stay(flag) {
  Atomics.store(flag, 0, 1);
  Atomics.notify(flag, 0);
  Atomics.wait(flag, 1, 0);
}

/** Publishes 4 events and 4 words. Then it has 2 of each unflushed, 3 events in hand, and an open claim. */
export function hoard(arena, { flag, ending }) {
  const pool = BufferPool.open(arena, "pool");
  const events = EventRing.open(arena, "events").writer({ buffer: 4 });
  const words = Ring.open(arena, "words").writer({ buffer: 4 });
  for (let i = 0; i < 6; i++) events.push(pool.alloc());
  for (let i = 0; i < 6; i++) words.push(i);
  for (let i = 0; i < 3; i++) pool.alloc();
  RecordRing.open(arena, "records").writer().claim(8);
  if (ending === "throw") throw new Error("on purpose");
  if (ending === "exit") process.exit(1);
  if (ending === "terminate") stay(flag);
}

export function readAhead(arena, { flag, throws }) {
  Ring.open(arena, "words").reader({ buffer: 8 }).pop();
  if (throws) throw new Error("on purpose");
  stay(flag);
}

export function forget(arena) {
  BufferPool.open(arena, "pool").alloc();
  arena.detach();
}

/** Runs a pipeline whose sink never takes a packet. */
export function runPipeline(arena, { flag }) {
  const stage = new URL("../pipeline/stages/burden.js", import.meta.url);
  return pipeline({ pool: PacketPool.open(arena, "pool") })
    .from("gen:", { thread: "caller" })
    .stage(stage, { restart: {} })
    .to(() => stay(flag))
    .run();
}

export function holdLock(arena, { flag, exits }) {
  arena.heap.lock.hold(() => (exits ? process.exit(1) : stay(flag)));
}

export function offerEndpoint(arena, { flag }) {
  Endpoint.create(Bus.open(arena, "bus"), "worker", {
    pool: MessagePool.open(arena, "pool"),
    queue: Queue.open(arena, "queue"),
  });
  stay(flag);
}

/** Never leaves the scheduler and the wheel for long. */
export function circulate(arena, { flag }) {
  const [scheduler, burst] = [new Scheduler(arena), arena.createBurst(8)];
  const timers = TimerPool.open(arena, "timers");
  const queues = ["atomic", "ordered"].map((name) => Queue.open(arena, name));
  const timer = timers.alloc(queues[0]);
  for (let turn = 0; ; turn++) {
    if (turn === 1000) Atomics.store(flag, 0, 1);
    let count = scheduler.schedule(burst);
    if (count > 0) burst[count - 1] = timers.set(timer, 1, burst[count - 1]) ?? 0;
    if (count > 0 && burst[count - 1] === 0) count--;
    for (let at = 0; at < count;) at += queues[turn & 1].pushBurst(burst, at, count);
    timers.advance(timers.now() + 1);
  }
}

export function delegate(arena, parameters) {
  arena.supervise(startThread(import.meta.url, "hoard", arena, parameters));
  return new Promise(() => {});
}

export async function bindPort(arena, { flag, port }) {
  await Port.open(port, { pool: PacketPool.open(arena, "pool"), mode: "receive" });
  stay(flag);
}

export function idle() {
  setInterval(() => {}, 1000);
}

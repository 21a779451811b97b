// What the scenarios' workers do.
import { BufferPool, Bus, Queue, Ring, Timeout, TimerPool } from "ringway";
import { party } from "../bus/party.js";
import { startThread } from "../support/threads.js";

export function readClock(arena) {
  return TimerPool.open(arena, "timers").now();
}

export function awaitTimeout(arena) {
  return new Timeout(arena).bind(Queue.open(arena, "queue").pop(20_000)).value;
}

export function echo(arena) {
  const server = party(Bus.open(arena, "bus"), "server");
  const { sender, number } = server.take(20_000);
  server.endpoint.send(sender, server.make(number + 1));
}

const STAYS = {
  idle: () => void setInterval(() => {}, 1000),
  blocked: (arena) => Queue.open(arena, "queue").pop(Infinity),
  /** Works in the pool for a second, out of reach of the event loop. */
  busy(arena, pool, steps) {
    for (const end = Date.now() + 1000; Date.now() < end; Atomics.add(steps, 0, 1)) pool.free(pool.alloc());
    STAYS.blocked(arena);
  },
  throw() {
    throw new Error("on purpose");
  },
  exit: () => process.exit(1),
};

/** Takes three events, says so, and then does what `stay` names. */
export function hold(arena, { stay, steps }) {
  const pool = BufferPool.open(arena, "pool");
  for (let i = 0; i < 3; i++) pool.alloc();
  Ring.open(arena, "ready").writer().push(1);
  STAYS[stay](arena, pool, steps);
}

export function superviseHolder(arena, parameters) {
  arena.supervise(startThread(import.meta.url, "hold", arena, parameters));
  STAYS.idle();
}

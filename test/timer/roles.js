import { Queue, Scheduler, Timeout, TimerPool } from "ringway";

export function awaitTimeout(arena) {
  const queue = Queue.open(arena, "queue");
  const burst = new Int32Array(1);
  if (queue.mode === "plain") burst[0] = queue.pop(Infinity);
  else new Scheduler(arena).schedule(burst, Infinity);
  return new Timeout(arena).bind(burst[0]).value;
}

export function openPool(arena) {
  try {
    TimerPool.open(arena, "timers");
  } catch (error) {
    return error.code;
  }
}

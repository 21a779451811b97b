import { Queue, ScheduleGroup, Scheduler } from "ringway";

/** Takes one event, and forwards it to the queue named `to`. Returns the queue that it came from, if any. */
export function takeOne(arena, { group, timeoutMs = 0, to }) {
  const scheduler = new Scheduler(arena, group ? { groups: [ScheduleGroup.open(arena, group)] } : {});
  const burst = new Int32Array(1);
  if (scheduler.schedule(burst, timeoutMs) === 0) return null;
  Queue.open(arena, to).push(burst[0]);
  return scheduler.queue.name;
}

/** Makes a queue ready from a member thread, so that its token is in that thread's lane, and leaves. */
export function strand(arena) {
  new Scheduler(arena);
  Queue.open(arena, "stranded").push(Queue.open(arena, "plain").pop());
}

/** Sends each event back, and lets go of the queue just as the next may be arriving. */
export function bounce(arena, { rounds }) {
  const scheduler = new Scheduler(arena);
  const back = Queue.open(arena, "back");
  const burst = arena.createBurst(1);
  for (let round = 0; round < rounds; round++) {
    scheduler.schedule(burst, Infinity);
    back.push(burst[0]);
    arena.kernel.spin(round % 1000);
  }
}

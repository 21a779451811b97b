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

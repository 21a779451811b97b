// Each worker forwards `count` events, from whichever queue it is given to the next. Queue i has context i.
import { type EventHandle, Queue, Scheduler } from "ringway";
import type { Role } from "../shipped.js";

export const forward: Role<{ queues: number }> = (arena, options) => {
  const next = Array.from({ length: options.queues }, (_, i) =>
    Queue.open(arena, `queue-${(i + 1) % options.queues}`),
  );
  const scheduler = new Scheduler(arena);
  const burst = arena.createBurst<EventHandle>(32);
  return (count) => {
    let forwarded = 0;
    while (forwarded < count) {
      const got = scheduler.schedule(burst, Infinity);
      const to = next[scheduler.queue.context];
      for (let sent = 0; sent < got;) sent += to.pushBurst(burst, sent, got, Infinity);
      forwarded += got;
    }
    scheduler.release();
    return forwarded;
  };
};

// A stage that sends packets at random moments, `rate` a second on average.
import { defineStage } from "ringway";

export default defineStage<{ rate: number; count: number }>(({ options, pool, out, timers, random }) => {
  const timer = timers.alloc()!;
  const scheduleNext = (): void => timers.set(timer, (-Math.log(1 - random()) / options.rate) * 1e9);
  let left = options.count;
  scheduleNext();
  return {
    timeout() {
      const packet = pool.alloc(64);
      if (packet === undefined) throw new Error("the queue has outgrown the pool");
      out.send(packet);
      if (--left > 0) scheduleNext();
    },
  };
});

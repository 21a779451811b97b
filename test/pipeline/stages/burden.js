// Takes `options.ms` over each packet, and drops every other one under `options.reason`, if there is one.
import { defineStage } from "ringway";

export default defineStage(({ out, drop, pool, options: { ms = 0, reason, leaks = 0 } = {} }) => {
  const pause = new Int32Array(new SharedArrayBuffer(4));
  let count = 0;
  return {
    packet(packet) {
      if (ms > 0) Atomics.wait(pause, 0, 0, ms);
      if (++count <= leaks) pool.alloc();
      if (reason !== undefined && count % 2 === 0) drop(packet, reason);
      else out.send(packet);
    },
  };
});

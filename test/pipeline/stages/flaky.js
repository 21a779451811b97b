// Fails on the packets whose marks are in `options.on`, in the way that `options.how` says. With `options.deaths`, only on the first.
import { spawnSync } from "node:child_process";
import { openSync } from "node:fs";
import { defineStage } from "ringway";

const pause = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

const FAILURES = {
  throw: () => {
    throw Object.assign(new RangeError("a bad packet"), { code: "BAD" });
  },
  exit: () => process.exit(3),
  hang: () => pause(Infinity),
  // Terminating cannot end this, so the thread exits only after it.
  linger: () => spawnSync(process.execPath, ["-e", "setTimeout(() => {}, 1200)"]),
  dawdle: () => pause(1000),
};

export default defineStage(({ out, drop, timers, pool, options }) => {
  const {
    on = [],
    how = "throw",
    setUps,
    failsSetUps = [],
    failsEnd,
    hangsClose,
    holds = 0,
    sendsLate,
    opened,
  } = options;
  if (setUps && failsSetUps.includes(Math.min(Atomics.add(setUps, 0, 1), 2))) throw new Error("no set-up");
  if (opened) opened[0] ||= openSync(process.execPath);
  timers.set(timers.alloc(), 1e12);
  const held = [];
  return {
    packet(packet) {
      if (on.includes(packet.mark) && how === "exitInDrop") {
        const free = pool.free.bind(pool);
        pool.free = (handle) => (free(handle), FAILURES.exit());
      } else if (on.includes(packet.mark) && (!options.deaths || options.deaths[0]++ === 0)) {
        FAILURES[how]();
      }
      if (held.length < holds) held.push(packet.handle);
      else if (packet.mark % 10 === 9) drop(packet, "tenth");
      else out.send(packet);
    },
    end: () => (failsEnd ? FAILURES.throw() : "ended"),
    async close() {
      if (sendsLate)
        await new Promise((resolve) => setTimeout(() => resolve(held.forEach((each) => out.send(each)))));
      if (hangsClose) FAILURES.hang();
    },
  };
});

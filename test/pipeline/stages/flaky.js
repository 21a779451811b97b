// Fails on the packets whose marks are in `options.on`, in the way that `options.how` says.
import { spawnSync } from "node:child_process";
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

export default defineStage(
  ({ out, drop, timers, options: { on = [], how = "throw", setUps, failsSetUp, failsEnd } }) => {
    if (setUps && Atomics.add(setUps, 0, 1) === failsSetUp) throw new Error("no set-up");
    timers.set(timers.alloc(), 1e12);
    return {
      packet(packet) {
        if (on.includes(packet.mark)) FAILURES[how]();
        if (packet.mark % 10 === 9) drop(packet, "tenth");
        else out.send(packet);
      },
      end: () => (failsEnd ? FAILURES.throw() : "ended"),
    };
  },
);

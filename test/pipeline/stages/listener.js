// Notes what it gets from its input, a queue and its timers, and tells each kind's first to the log.
import { defineStage, Queue } from "ringway";

export default defineStage(({ arena, listen, timers, now, log, out, pool }) => {
  listen(Queue.open(arena, "control"));
  const [once, beat, cancelled] = [1, 2, 3].map((value) => timers.alloc(value));
  const start = now();
  timers.set(once, 30e6);
  timers.setPeriodic(beat, 3e6);
  timers.set(cancelled, 1e6);
  timers.cancel(cancelled);
  let beats = 0;
  return {
    packet: (packet) => (log("packet", packet.length), packet.free()),
    message: (message) => (log("message", message.getUint8(0)), message.free()),
    timeout({ value, missed }) {
      if (value !== 2)
        return log("timeout", value, value !== 1 || now() - start >= 30e6 ? "on time" : "early");
      out.send(pool.alloc(1));
      if ((beats += 1 + missed) < 20) return;
      timers.cancel(beat);
      log("beats", now() - start >= beats * 3e6 ? "on time" : "early");
    },
  };
});

// Forwards packets, and counts the expiries of a timer of 10 ms.
import { defineStage } from "ringway";

export default defineStage(({ out, timers }) => {
  let ticks = 0;
  timers.setPeriodic(timers.alloc(), 10e6);
  return { packet: (packet) => out.send(packet), timeout: () => void ticks++, end: () => ticks };
});

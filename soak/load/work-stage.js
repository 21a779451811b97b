// Parses and marks every packet, and keeps a timer going. Returns how often that expired.
import { defineStage } from "ringway";

export default defineStage(({ out, timers }) => {
  let timeouts = 0;
  timers.setPeriodic(timers.alloc(0), 1e6);
  return {
    packet(packet) {
      packet.mark = packet.dstPort;
      out.send(packet);
    },
    timeout: () => void timeouts++,
    end: () => timeouts,
  };
});

// A stage: passes DNS on, drops the rest, and returns how many bytes it passed.
import { defineStage } from "ringway";

export default defineStage(({ out, drop }) => {
  let bytes = 0;
  return {
    packet(packet) {
      if (packet.srcPort !== 53 && packet.dstPort !== 53) return drop(packet, "not DNS");
      bytes += packet.wireLength;
      out.send(packet);
    },
    end: () => bytes,
  };
});

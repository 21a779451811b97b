// A stage that acknowledges numbered packets, and counts those that arrive whole for the first time.
import { defineStage } from "ringway";

export default defineStage(({ out }) => {
  const seen = new Set<number>();
  return {
    packet(packet) {
      const sequence = packet.getUint32(0);
      if (packet.getUint8(packet.length - 1) === sequence % 256) seen.add(sequence);
      // The acknowledgement is the same packet, cut down to its number.
      packet.truncateTail(packet.length - 4);
      out.send(packet);
    },
    end: () => seen.size,
  };
});

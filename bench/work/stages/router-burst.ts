// The work of router.ts, a burst at a time.
import { defineStage } from "ringway";
import { createRoutes } from "./routes.js";

export default defineStage(({ out, drop }) => {
  const { hops, neighbours } = createRoutes();
  return {
    packetBurst(burst) {
      for (let i = 0; i < burst.length; i++) {
        const packet = burst.at(i);
        if (packet.ipVersion !== 4) {
          drop(packet, "not IPv4");
          continue;
        }
        const ip = packet.l3Offset;
        const ttl = packet.getUint8(ip + 8);
        const hop = hops[packet.getInt32(ip + 16) >>> 8];
        if (ttl <= 1 || hop === 0) {
          drop(packet, "no route");
          continue;
        }
        packet.patchUint8(ip + 8, ttl - 1);
        packet.setUint32(0, neighbours[2 * hop]);
        packet.setUint16(4, neighbours[2 * hop + 1]);
      }
      burst.sendRest(out);
    },
  };
});

// Looks up the destination's /24, lowers the TTL with its checksum, and sets the next hop's MAC address.
import { defineStage } from "ringway";
import { createRoutes } from "./routes.js";

export default defineStage(({ out, drop }) => {
  const { hops, neighbours } = createRoutes();
  return {
    packet(packet) {
      if (packet.ipVersion !== 4) return drop(packet, "not IPv4");
      const ip = packet.l3Offset;
      const ttl = packet.getUint8(ip + 8);
      const hop = hops[packet.getInt32(ip + 16) >>> 8];
      if (ttl <= 1 || hop === 0) return drop(packet, "no route");
      packet.patchUint8(ip + 8, ttl - 1);
      packet.setUint32(0, neighbours[2 * hop]);
      packet.setUint16(4, neighbours[2 * hop + 1]);
      out.send(packet);
    },
  };
});

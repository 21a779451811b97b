// Finds the packet's flow, and rewrites its source address and port with their checksums. Returns how many flows it saw.
import { defineStage } from "ringway";
import { NatTable, translate } from "./nat-table.js";

export default defineStage<undefined, number>(({ out, drop }) => {
  const table = new NatTable();
  return {
    packet(packet) {
      if (packet.ipVersion !== 4 || packet.proto !== 17) return drop(packet, "not UDP over IPv4");
      const { l3Offset: ip, l4Offset: udp } = packet;
      const src = packet.getInt32(ip + 12);
      const dst = packet.getInt32(ip + 16);
      const ports = packet.getInt32(udp);
      const flow = table.find(table.homeOf(src, dst, ports), src, dst, ports, 17);
      if (flow < 0) return drop(packet, "table full");
      translate(packet, ip, udp, flow);
      out.send(packet);
    },
    end: () => table.count,
  };
});

// Takes its time over every packet, and drops one in ten.
import { defineStage } from "ringway";

const MS_PER_PACKET = 0.1;

export default defineStage(({ out, drop }) => ({
  packet(packet) {
    for (const end = performance.now() + MS_PER_PACKET; performance.now() < end;);
    if (packet.getUint32(0) % 10 === 9) drop(packet, "unwanted");
    else out.send(packet);
  },
}));

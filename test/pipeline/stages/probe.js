// Passes packets on, and returns its thread and the numbers and flows of what it saw.
import { threadId } from "node:worker_threads";
import { defineStage } from "ringway";

export default defineStage(({ out }) => {
  const seen = { thread: threadId, numbers: [], flows: [] };
  return {
    packet(packet) {
      seen.numbers.push(packet.getUint32(46));
      seen.flows.push(packet.srcPort + packet.dstPort);
      out.send(packet);
    },
    end: () => seen,
  };
});

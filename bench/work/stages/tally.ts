// A stage with little to do, so that hand-offs dominate: it parses each packet, sums its port, and passes it on.
import { defineStage } from "ringway";

export default defineStage<undefined, number>(({ out }) => {
  const sum = new Float64Array(1);
  return {
    packet(packet) {
      sum[0] += packet.dstPort;
      out.send(packet);
    },
    end: () => sum[0],
  };
});

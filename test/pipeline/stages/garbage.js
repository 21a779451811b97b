// Parses and passes on. Returns this thread's collections between two packet counts.
import { GCProfiler } from "node:v8";
import { defineStage } from "ringway";

export default defineStage(({ out, options: { from, to } }) => {
  const profiler = new GCProfiler();
  let count = 0;
  let ports = 0;
  let collections;
  return {
    packet(packet) {
      if (++count === from) profiler.start();
      if (count === to) collections = profiler.stop().statistics.map((each) => each.gcType);
      ports ^= packet.dstPort;
      out.send(packet);
    },
    end: () => ({ collections, ports }),
  };
});

import { defineStage } from "ringway";

/** Counts packets by the lower of their two ports. With `seen`, it also counts there those whose lower port is 100 or more. */
export default defineStage(({ options: { seen } = {} }) => {
  const counts = {};
  return {
    packet(packet) {
      const port = Math.min(packet.srcPort, packet.dstPort);
      counts[port] = (counts[port] ?? 0) + 1;
      if (seen && port >= 100) Atomics.add(seen, 0, 1);
      packet.free();
    },
    end: () => counts,
  };
});

import { defineStage } from "ringway";

export default defineStage(async ({ log, options, worker, workers, name }) => {
  log("%s %d/%d", name, worker, workers, options);
  return {
    packet(packet) {
      log(`${packet.getUint32(46)} ${"é".repeat(100)}`);
      packet.free();
    },
  };
});

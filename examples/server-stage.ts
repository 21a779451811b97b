// A stage that serves packets one at a time, in order, each for a random time. It returns their mean wait in seconds.
import { defineStage, type PacketHandle } from "ringway";

export default defineStage<{ rate: number }, number>(({ options, pool, timers, random, now }) => {
  const timer = timers.alloc()!;
  /** The first is being served. */
  const line: { packet: PacketHandle; arrived: number }[] = [];
  let served = 0;
  let waited = 0;

  function startService(): void {
    waited += now() - line[0].arrived;
    served++;
    timers.set(timer, (-Math.log(1 - random()) / options.rate) * 1e9);
  }

  return {
    packet(packet) {
      if (line.push({ packet: packet.handle, arrived: now() }) === 1) startService();
    },
    timeout() {
      pool.free(line.shift()!.packet);
      if (line.length > 0) startService();
    },
    end: () => waited / served / 1e9,
  };
});

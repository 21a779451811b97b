// Takes bursts. Of packet n, it drops every fifth, or fails as `options` says.
import { defineStage } from "ringway";

export default defineStage(({ out, drop, options: { failsOn, how } = {} }) => ({
  packetBurst(burst) {
    for (let i = 0; i < burst.length; i++) {
      const packet = burst.at(i);
      const number = packet.getUint32(46);
      if (number === failsOn && how === "exit") process.exit(3);
      if (number === failsOn) throw new Error("a bad packet");
      if (number % 5 === 0) drop(packet, "fifth");
    }
    burst.sendRest(out);
  },
}));

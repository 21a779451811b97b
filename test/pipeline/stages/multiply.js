// Sends packet n on n % 3 times, each copy marked with its place. Workers take turns at being slow.
import { defineStage, Packet } from "ringway";

export default defineStage(({ arena, out, drop, worker }) => {
  const copy = new Packet(arena);
  const nap = new Int32Array(new SharedArrayBuffer(4));
  return {
    packet(packet) {
      const number = packet.getUint32(46);
      if (number % 2003 === worker) Atomics.wait(nap, 0, 0, 2);
      if (number % 3 === 0) return drop(packet, "third");
      if (number % 3 === 2) {
        out.send(copy.bind(packet.staticReference()));
        packet.mark = 1;
      }
      out.send(packet);
    },
  };
});

// Gives `options.count` packets, whose mark is their number; or counts those it is given in `options.taken`.
import { definePort, END_OF_INPUT, Packet } from "ringway";

export default definePort(({ pool, options }) => {
  const packet = new Packet(pool.arena);
  let next = 0;
  return {
    receive(into, start, end) {
      if (next === options.count) return END_OF_INPUT;
      const count = pool.allocBurst(1, into, start, Math.min(end, start + options.count - next));
      for (let i = 0; i < count; i++) packet.bind(into[start + i]).mark = next++;
      return count;
    },
    transmit(packets, start) {
      if (packet.bind(packets[start]).mark === next++) Atomics.add(options.taken, 0, 1);
      packet.free();
      return 1;
    },
  };
});

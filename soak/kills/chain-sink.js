// Counts in shared memory how often each of gen:'s numbers has arrived.
import { definePort, Packet } from "ringway";

export default definePort(
  ({ pool, options: { arrivals } }) => {
    const packet = new Packet(pool.arena);
    return {
      transmit(packets, start, end) {
        for (let at = start; at < end; at++) {
          Atomics.add(arrivals, packet.bind(packets[at]).getInt32(46), 1);
          packet.free();
        }
        return end - start;
      },
    };
  },
  { splits: "any" },
);

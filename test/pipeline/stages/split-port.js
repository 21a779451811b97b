// Gives 10 packets for each copy, marked with the copy's number and how many there are.
import { definePort, END_OF_INPUT, Packet } from "ringway";

export default definePort(
  ({ pool, share }) => {
    let left = 10;
    return {
      receive(into, start) {
        if (left-- === 0) return END_OF_INPUT;
        new Packet(pool.arena).bind((into[start] = pool.alloc(1))).mark = 10 * share.count + share.index;
        return 1;
      },
    };
  },
  { splits: "any" },
);

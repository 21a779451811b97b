// Sends one packet, and then returns each that it gets. With `options.fails`, it throws at the tenth.
import { defineStage } from "ringway";

export default defineStage(({ pool, out, options }) => {
  let count = 0;
  out.send(pool.alloc(64));
  return {
    packet(packet) {
      if (++count === 10 && options?.fails) throw new Error("on purpose");
      out.send(packet);
    },
    end: () => count,
  };
});

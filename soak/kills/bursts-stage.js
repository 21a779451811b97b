// The stages of bursts.js, chosen by `role`.
import { threadId } from "node:worker_threads";
import { defineRecord, defineStage } from "ringway";

export const Row = defineRecord({ number: "float64", check: "float64" });

export default defineStage(Row, ({ out, drop, allocBurst, options: { role, seats, seat } }) => {
  let turn = 0;
  if (role === "make") {
    let number = 0;
    return {
      generate() {
        const rows = allocBurst(Row, 1 + ((turn += 37) % 256));
        for (let i = 0; i < rows?.length; i++) rows.at(i).number = number++;
        rows?.sendRest(out);
      },
    };
  }
  Atomics.store(seats, seat, threadId);
  return {
    /** Most bursts go on whole, and so stay packs. Some are freed whole, and some have to be opened. */
    messageBurst(rows) {
      for (let i = 0; i < rows.length; i++) rows.at(i).check += rows.at(i).number;
      if (++turn % 5 === 0) return rows.freeRest();
      if (turn % 7 === 0) drop(rows.at(rows.length >> 1), "some");
      rows.sendRest(out);
    },
  };
});

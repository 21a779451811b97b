// Returns how many of the generator's packets were not the next one, or lacked the mark of work-stage.js.
import { defineStage } from "ringway";

/** The low half of the number with which the payload starts. */
const NUMBER = 46;

export default defineStage(({ out }) => {
  let next = 0;
  let misplaced = 0;
  return {
    packet(packet) {
      const number = packet.getInt32(NUMBER);
      if (number !== next || packet.mark !== packet.dstPort) misplaced++;
      next = (number + 1) | 0;
      out.send(packet);
    },
    end: () => misplaced,
  };
});

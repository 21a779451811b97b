import { defineStage } from "ringway";

enum Step {
  One = 1,
}

export default defineStage<undefined, number>(() => {
  let count: number = 0;
  return { packet: (packet) => ((count += Step.One), packet.free()), end: () => count };
});

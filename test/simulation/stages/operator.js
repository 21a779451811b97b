// Makes each `[timeNs, link, change]` of its options at its time.
import { defineStage } from "ringway";

export default defineStage(({ options, timers, changeLink }) => {
  options.forEach(([timeNs], i) => timers.setAt(timers.alloc(i), timeNs));
  return { timeout: ({ value }) => changeLink(options[value][1], options[value][2]) };
});

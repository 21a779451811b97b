import { checkOptions } from "../../shm/index.js";
import { defineStage, type StageDefinition, stockStage } from "../../stage/index.js";
import { checkRate, type RateOptions, TokenBucket } from "./bucket.js";

const SUBJECT = "policer";

/** A stage that drops what exceeds a rate, as "over rate", and delays nothing. */
export const policer = stockStage(SUBJECT, (options: RateOptions): StageDefinition => {
  checkOptions(SUBJECT, options ?? {}, ["bitsPerSecond", "burstBytes"]);
  const rate = checkRate(SUBJECT, options ?? {});
  return defineStage(
    ({ out, drop, now }) => {
      const bucket = new TokenBucket(rate);
      return {
        packetBurst(burst) {
          bucket.fill(now());
          for (let i = 0; i < burst.length; i++)
            if (!bucket.take(burst.at(i).wireLength)) drop(burst.at(i), "over rate");
          burst.sendRest(out);
        },
      };
    },
    { needs: "one worker" },
  );
});

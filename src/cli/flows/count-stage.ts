import { defineStage } from "../../index.js";
import { type Leftovers, noLeftovers } from "./leftovers.js";
import type { FlowRecords } from "./records.js";
import { FlowCounter } from "./table.js";

/** Counts and frees every packet. */
export default defineStage<{ countsIpBytes: boolean }, { flows: FlowRecords; leftovers: Leftovers }>(
  ({ options }) => {
    const counter = new FlowCounter(options.countsIpBytes);
    const leftovers = noLeftovers();
    return {
      packetBurst(burst) {
        counter.count(burst, leftovers);
        burst.freeRest();
      },
      end: () => ({ flows: counter.records(), leftovers }),
    };
  },
  // The workers' tables are added up at the end, so a flow may be in several.
  { needs: "nothing" },
);

import { defineStage } from "../../index.js";
import { type Leftovers, noLeftovers, noteLeftover } from "./leftovers.js";
import { type FlowRecords, FlowTable } from "./table.js";

/** Counts and frees every packet. */
export default defineStage<undefined, { flows: FlowRecords; leftovers: Leftovers }>(() => {
  const table = new FlowTable();
  const leftovers = noLeftovers();
  return {
    packetBurst(burst) {
      for (let i = 0; i < burst.length; i++) {
        const packet = burst.at(i);
        const flow = table.flowOf(packet);
        if (flow >= 0) table.add(flow, packet);
        else noteLeftover(leftovers, packet);
      }
      burst.freeRest();
    },
    end: () => ({ flows: table.records(), leftovers }),
  };
});

import { defineStage } from "../index.js";
import { type FlowRecords, FlowTable } from "./flow-table.js";

export interface FlowResult {
  flows: FlowRecords;
  notIp: number;
}

/** Counts and frees every packet. */
export default defineStage<undefined, FlowResult>(() => {
  const table = new FlowTable();
  let notIp = 0;
  return {
    packet(packet) {
      if (!table.add(packet)) notIp++;
      packet.free();
    },
    end: () => ({ flows: table.records(), notIp }),
  };
});

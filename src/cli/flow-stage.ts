import { defineStage, LinkType } from "../index.js";
import { type FlowRecords, FlowTable } from "./flow-table.js";

export interface FlowResult {
  flows: FlowRecords;
  notIp: number;
  /** Frames that could not be looked into, by link type. */
  unparsed: Map<number, number>;
}

const PARSED = new Set<number>(Object.values(LinkType));

/** Counts and frees every packet. */
export default defineStage<undefined, FlowResult>(() => {
  const table = new FlowTable();
  const unparsed = new Map<number, number>();
  let notIp = 0;
  return {
    packet(packet) {
      if (!table.add(packet)) {
        if (PARSED.has(packet.linkType)) notIp++;
        else unparsed.set(packet.linkType, (unparsed.get(packet.linkType) ?? 0) + 1);
      }
      packet.free();
    },
    end: () => ({ flows: table.records(), notIp, unparsed }),
  };
});

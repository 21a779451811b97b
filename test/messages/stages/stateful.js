// Keeps a flow table, and needs what the query of its URL says. It refuses to be configured as `refusedBy` its own worker.
import { defineStage, FlowTable } from "ringway";

const needs = new URL(import.meta.url).searchParams.get("needs") ?? undefined;

export const key = (packet) => packet.noSuchField.length;

export default defineStage(
  ({ options, worker }) => {
    const flows = new FlowTable(undefined, { capacity: 1000 });
    return {
      packet(packet) {
        flows.add(packet);
        packet.free();
      },
      configure(changed) {
        options = changed;
        if (changed.refusedBy === worker) throw new Error(`no such rule: ${"é".repeat(changed.length ?? 0)}`);
      },
      end: () => ({ flows: flows.size, options }),
    };
  },
  { needs },
);

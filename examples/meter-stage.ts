// A stage that counts each flow's packets and bytes, passes every packet on, and returns the counts at the end.
import { defineRecord, defineStage, FlowTable } from "ringway";

const Totals = defineRecord({ packets: "float64", bytes: "float64" });

export default defineStage(({ out }) => {
  const flows = new FlowTable(Totals);
  return {
    packet(packet) {
      // There is no flow for a packet that is not IP, or once the table is full.
      const totals = flows.add(packet)?.value;
      if (totals) {
        totals.packets++;
        totals.bytes += packet.wireLength;
      }
      out.send(packet);
    },
    end: () =>
      Array.from(flows, (flow) => ({
        ...flow.describe(),
        packets: flow.value.packets,
        bytes: flow.value.bytes,
      })),
  };
});

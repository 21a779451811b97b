// A stage that sends each Ethernet frame to every branch, each time behind a header of its own.
// The payload is never copied: all outputs share it, and it goes back to the pool with the last.
import { defineStage, LinkType, Packet } from "ringway";

const ADDRESSES = 12;

export default defineStage<{ branches: string[] }>(({ arena, pool, options, output, drop }) => {
  const outputs = options.branches.map(output);
  const header = new Packet(arena);
  return {
    packet(packet) {
      if (packet.linkType !== LinkType.Ethernet || packet.length <= ADDRESSES)
        return drop(packet, "not Ethernet");
      for (let i = 0; i < outputs.length; i++) {
        const handle = pool.alloc(ADDRESSES);
        if (handle === undefined) return drop(packet, "no headers left");
        header.bind(handle).copyFrom(0, packet, 0, ADDRESSES);
        // The destination becomes 02:00:00:00:00:01, 02:00:00:00:00:02 and so on.
        header.setUint32(0, 0x02000000);
        header.setUint16(4, i + 1);
        const copy = packet.reference(ADDRESSES, handle);
        if (copy === undefined) {
          header.free();
          return drop(packet, "no references left");
        }
        outputs[i].send(copy);
      }
      packet.free();
    },
  };
});

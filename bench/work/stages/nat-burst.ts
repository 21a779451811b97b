// The work of nat.ts in three passes over a burst, so that the table's cache misses overlap.
import { defineStage, type PacketBurst } from "ringway";
import { NatTable, translate } from "./nat-table.js";

export default defineStage<undefined, number>(({ out, drop }) => {
  const table = new NatTable();
  /** For each packet: its source, destination and ports, and then its home slot, or -1 if it has been dropped. */
  const keys = new Int32Array(4 * 256);
  const touched = new Int32Array(1);

  function readKeys(burst: PacketBurst): void {
    for (let i = 0; i < burst.length; i++) {
      const packet = burst.at(i);
      if (packet.ipVersion !== 4 || packet.proto !== 17) {
        drop(packet, "not UDP over IPv4");
        keys[4 * i + 3] = -1;
        continue;
      }
      const ip = packet.l3Offset;
      const src = (keys[4 * i] = packet.getInt32(ip + 12));
      const dst = (keys[4 * i + 1] = packet.getInt32(ip + 16));
      const ports = (keys[4 * i + 2] = packet.getInt32(packet.l4Offset));
      keys[4 * i + 3] = table.homeOf(src, dst, ports);
    }
  }

  /** Nothing here waits for what it reads. The sum is stored so that V8 cannot leave the reads out. */
  function touchSlots(count: number): void {
    const { slots } = table;
    let sum = 0;
    for (let i = 0; i < count; i++) sum ^= slots[Math.max(keys[4 * i + 3], 0)];
    touched[0] = sum;
  }

  function translateAll(burst: PacketBurst): void {
    for (let i = 0; i < burst.length; i++) {
      if (keys[4 * i + 3] < 0) continue;
      const flow = table.find(keys[4 * i + 3], keys[4 * i], keys[4 * i + 1], keys[4 * i + 2], 17);
      const packet = burst.at(i);
      if (flow < 0) drop(packet, "table full");
      else translate(packet, packet.l3Offset, packet.l4Offset, flow);
    }
  }

  return {
    packetBurst(burst) {
      readKeys(burst);
      touchSlots(burst.length);
      translateAll(burst);
      burst.sendRest(out);
    },
    end: () => table.count,
  };
});

// Pools and references on one thread.
import { strictEqual } from "node:assert";
import { Arena, Packet, type PacketHandle, PacketPool } from "ringway";
import { type Case, poolCases } from "../shipped.js";

export const { packetPool, buddy } = poolCases;

const JUMBO = 9000;
const HEADER = 14;
const OUTPUTS = 8;

/** Gives each output the packet's payload behind a header of its own, and then frees them all. */
function multicast(forOutput: (pool: PacketPool, original: Packet, scratch: Packet) => PacketHandle): Case {
  const arena = Arena.create();
  const pool = PacketPool.create(arena, "pool", {
    len: 128,
    num: 4096,
    classes: [{ len: JUMBO, num: 4096 }],
  });
  const original = new Packet(arena).bind(pool.alloc(JUMBO)!);
  const output = new Packet(arena);
  const outputs = arena.createBurst<PacketHandle>(OUTPUTS);
  original.fill(7);
  const fanOut = (): void => {
    for (let i = 0; i < OUTPUTS; i++) {
      output.bind((outputs[i] = forOutput(pool, original, output)));
      output.setUint32(0, 0x02000000);
      output.setUint16(4, i);
    }
  };
  return {
    items: 100,
    operate() {
      for (let i = 0; i < 100; i++) {
        fanOut();
        pool.freeBurst(outputs);
      }
    },
    check() {
      fanOut();
      outputs.forEach((handle, i) => {
        output.bind(handle as PacketHandle);
        strictEqual(
          `${output.length} ${output.getUint16(4)} ${output.getUint8(JUMBO - 1)}`,
          `${JUMBO} ${i} 7`,
        );
        output.free();
      });
      original.free();
      poolCases.checkWhole(pool);
    },
  };
}

export const multicastByReference = (): Case =>
  multicast((pool, original) => original.reference(HEADER, pool.alloc(HEADER))!);
export const multicastByCopy = (): Case => multicast((pool, original) => original.copy(pool)!);

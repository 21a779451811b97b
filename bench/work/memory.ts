// Work for one thread. Each case returns an operation, how many items that handles, and a check to run afterwards.
import { strictEqual } from "node:assert";
import { Arena, MemoryPool, Packet, type PacketHandle, PacketPool } from "ringway";

export interface Case {
  items: number;
  operate: () => void;
  check: () => void;
}

function checkWhole(pool: PacketPool | MemoryPool): void {
  pool.check();
  strictEqual(pool.stats().failures, 0);
  strictEqual(pool.stats().inUse, 0);
}

export function packetPool(): Case {
  const pool = PacketPool.create(Arena.create(), "pool", { num: 8191 });
  const burst = pool.arena.createBurst<PacketHandle>(32);
  return {
    items: 32 * 32,
    operate() {
      for (let i = 0; i < 32; i++) if (pool.allocBulk(64, burst)) pool.freeBurst(burst);
    },
    check: () => checkWhole(pool),
  };
}

/** The same sequence of slots and sizes as peers/malloc.c. */
export function buddy(): Case {
  const pool = MemoryPool.create(Arena.create(), "pool", { size: 8 << 20, minAlloc: 32, maxAlloc: 4096 });
  const { bytes } = pool.arena;
  const state = Int32Array.of(1);
  const random = (): number => (state[0] = Math.imul(state[0], 1664525) + 1013904223) >>> 8;
  const size = (): number => 32 + (random() % 4065);
  const live = Int32Array.from({ length: 1024 }, () => pool.alloc(size())!);
  return {
    items: 1000,
    operate() {
      for (let i = 0; i < 1000; i++) {
        const slot = random() >>> 14;
        pool.free(live[slot]);
        bytes[(live[slot] = pool.alloc(size())!)] = 1;
      }
    },
    check() {
      for (const address of live) pool.free(address);
      checkWhole(pool);
    },
  };
}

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
      checkWhole(pool);
    },
  };
}

export const multicastByReference = (): Case =>
  multicast((pool, original) => original.reference(HEADER, pool.alloc(HEADER))!);
export const multicastByCopy = (): Case => multicast((pool, original) => original.copy(pool)!);

// Allocating and freeing on one thread.
import { strictEqual } from "node:assert";
import { Arena, MemoryPool, type PacketHandle, PacketPool } from "../../index.js";
import type { Case } from "./case.js";

export function checkWhole(pool: PacketPool | MemoryPool): void {
  pool.check();
  strictEqual(pool.stats().failures, 0, "an allocation failed");
  strictEqual(pool.stats().inUse, 0, "not everything came back to the pool");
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

/** The same sequence of slots and sizes as bench/peers/malloc.c. */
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

import fc from "fast-check";
import { MemoryPool } from "ringway";
import { expect, test } from "vitest";
import { code, smallArena } from "../support/index.js";

/** A buddy allocator on lists of offsets, which takes the lowest block of the smallest size that has one. */
class Model {
  free = new Map();
  used = new Map();

  constructor(size, unit) {
    for (let block = unit; block <= size; block *= 2) this.free.set(block, []);
    let at = 0;
    for (const block of [...this.free.keys()].reverse())
      if (at + block <= size) this.free.get(block).push((at += block) - block);
  }

  alloc(size) {
    let block = [...this.free.keys()].find((each) => each >= size && this.free.get(each).length > 0);
    if (block === undefined) return undefined;
    const at = this.free
      .get(block)
      .sort((a, b) => a - b)
      .shift();
    while (block / 2 >= size && this.free.has(block / 2)) this.free.get((block /= 2)).push(at + block);
    this.used.set(at, block);
    return at;
  }

  release(at) {
    let block = this.used.get(at);
    this.used.delete(at);
    for (let buddy; (buddy = this.free.get(block).indexOf(at ^ block)) >= 0; block *= 2) {
      this.free.get(block).splice(buddy, 1);
      at &= ~block;
    }
    this.free.get(block).push(at);
  }
}

test("the buddy allocator does just what a simple one does", () => {
  const arena = smallArena();
  const operation = fc.oneof(
    fc.record({ size: fc.nat(100) }),
    fc.record({ size: fc.nat(4096) }),
    fc.record({ release: fc.nat() }),
  );
  fc.assert(
    fc.property(
      fc.constantFrom(4096, 20_000, 1 << 18),
      fc.array(operation, { maxLength: 400, size: "max" }),
      (size, operations) => {
        const pool = MemoryPool.create(arena, "pool", { size, minAlloc: 20, maxAlloc: 4000 });
        const model = new Model(size, 32);
        const base = pool.alloc(4096) - model.alloc(4096);
        let [peak, failures] = [4096, 0];
        for (const { size, release } of operations) {
          if (size !== undefined) {
            const expected = model.alloc(size);
            expect(pool.alloc(size)).toBe(expected === undefined ? void failures++ : base + expected);
          } else if (model.used.size > 0) {
            const at = [...model.used.keys()][release % model.used.size];
            model.release(at);
            pool.free(base + at);
          }
          const inUse = [...model.used.values()].reduce((a, b) => a + b, 0);
          peak = Math.max(peak, inUse);
          const freeBlocks = [...model.free]
            .map(([size, list]) => ({ size, count: list.length }))
            .filter(({ count }) => count > 0);
          expect(pool.stats()).toEqual({ inUse, peak, failures, freeBlocks });
        }
        pool.check();
        for (const at of model.used.keys()) pool.free(base + at);
        pool.check();
        pool.destroy();
      },
    ),
    { numRuns: 60 },
  );
});

test("a fixed element size gives a slab of exactly that many, through three levels of bitmap", () => {
  const arena = smallArena();
  const pool = MemoryPool.create(arena, "pool", { size: 20 * 5000, elementSize: 20 });
  expect(MemoryPool.open(arena, "pool").info()).toEqual({
    allocator: "slab",
    size: 24 * 5000,
    minAlloc: 24,
    maxAlloc: 24,
  });
  const addresses = Array.from({ length: 5000 }, () => pool.alloc());
  expect(addresses).toEqual(addresses.map((_, i) => addresses[0] + 24 * i));
  expect(pool.alloc()).toBeUndefined();
  pool.free(addresses[4999]);
  expect(pool.alloc(1)).toBe(addresses[4999]);
  pool.check();
});

test.each([{ elementSize: 256 }, { maxAlloc: 256 }])(
  "with %j, each misuse has its own error and leaves the pool intact",
  (options) => {
    const arena = smallArena();
    const pool = MemoryPool.create(arena, "pool", { size: 4096, ...options });
    const [kept, freed] = [pool.alloc(256), pool.alloc(256)];
    pool.free(freed);
    const before = pool.stats();
    expect(() => pool.alloc(257)).toThrow(code("ERR_TOO_LARGE", /^pool: .*256/));
    expect(() => pool.alloc(-1)).toThrow(code("ERR_INVALID_ARGUMENT"));
    for (const foreign of [
      MemoryPool.create(arena, "other", { size: 64 }).alloc(),
      kept - 256,
      kept + 4096,
      NaN,
    ]) {
      expect(() => pool.free(foreign)).toThrow(code("ERR_FOREIGN_ADDRESS"));
    }
    for (const inside of [1, 96]) expect(() => pool.free(kept + inside)).toThrow(code("ERR_MISALIGNED"));
    expect(() => pool.free(freed)).toThrow(code("ERR_DOUBLE_FREE"));
    expect(() => pool.destroy()).toThrow(code("ERR_IN_USE", /256/));
    expect(pool.stats()).toEqual(before);
    pool.check();
  },
);

test("check notices a block that is both free and allocated, or lost", () => {
  const arena = smallArena();
  const pool = MemoryPool.create(arena, "pool", { size: 4096 });
  pool.alloc(32);
  const orders = arena.words[(pool.address + 16) >> 2];
  arena.bytes[orders + 5] = 1;
  expect(() => pool.check()).toThrow(code("ERR_CORRUPT"));
  arena.bytes[orders + 5] = arena.bytes[orders] = 0;
  expect(() => pool.check()).toThrow(code("ERR_CORRUPT", /neither/));
});

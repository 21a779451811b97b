// Counts and checks a slab from outside, by reading what is in the arena.
import { Batch, EventHeader, Owner, Slab, SlabCache } from "../kernel/index.js";
import { type Arena, weightOf } from "../shm/index.js";

const ADDRESS_BITS = 27n;

type OwnerTest = (owner: number) => boolean;

/** Visits the elements ever used whose `Owner` passes a test. */
function visitOwned(arena: Arena, slab: number, test: OwnerTest, visit: (element: number) => void): void {
  const { words } = arena;
  const first = words[(slab + Slab.Elements) >> 2];
  const stride = words[(slab + Slab.Stride) >> 2];
  const end = first + stride * Atomics.load(words, (slab + Slab.Carved) >> 2);
  for (let element = first; element < end; element += stride) {
    // One that another thread is just bringing into use has whatever the memory held before.
    if (test(words[(element + EventHeader.Owner) >> 2]) && words[(element + EventHeader.Slab) >> 2] === slab)
      visit(element);
  }
}

export function elementsOwnedBy(arena: Arena, slab: number, test: OwnerTest): number[] {
  const found: number[] = [];
  visitOwned(arena, slab, test, (element) => found.push(element));
  return found;
}

/** The elements on the shared stack and in the caches. It never ends if the stack has a cycle. */
function* listedElements({ words, view }: Arena, slab: number): Generator<number> {
  const field = (offset: Slab): number => words[(slab + offset) >> 2];
  const entries = (address: number, count: number): Int32Array =>
    words.subarray(address >> 2, (address >> 2) + count);
  for (let i = 0; i < field(Slab.CacheLimit); i++) {
    const cache = field(Slab.Caches) + i * field(Slab.CacheStride);
    yield* entries(cache + SlabCache.Entries, words[(cache + SlabCache.Count) >> 2]);
  }
  for (let link = view.getBigUint64(slab + Slab.Top, true); ;) {
    const batch = Number(link % (1n << ADDRESS_BITS)) * 16;
    if (batch === 0 || batch >= view.byteLength) return;
    yield* entries(batch + Batch.Entries, Number((link >> ADDRESS_BITS) % BigInt(Batch.Limit)) + 1);
    link = view.getBigUint64(batch + Batch.Below, true);
  }
}

export function countInUse(arena: Arena, slab: number): number {
  let count = 0;
  visitOwned(
    arena,
    slab,
    (owner) => owner !== Owner.Free,
    (element) => (count += Math.max(1, weightOf(arena, element))),
  );
  return count;
}

/** As `countInUse`, without reading the elements, which would take their cache lines from the threads that use them. */
export function estimateInUse(arena: Arena, slab: number): number {
  const { words } = arena;
  const field = (offset: Slab): number => Atomics.load(words, (slab + offset) >> 2);
  // Only its header tells how many messages a pack stands for, and there are few packs.
  if (field(Slab.HoldsPacks) !== 0) return countInUse(arena, slab);
  let free = field(Slab.Stacked);
  for (let i = 0; i < field(Slab.CachesUsed); i++)
    free += words[(field(Slab.Caches) + i * field(Slab.CacheStride) + SlabCache.Count) >> 2];
  return Math.max(0, field(Slab.Carved) - free);
}

/** What is wrong with a slab that no thread is using, if anything. */
export function findSlabFault(arena: Arena, slab: number): string | undefined {
  const unlisted = new Set(elementsOwnedBy(arena, slab, (owner) => owner === Owner.Free));
  for (const element of listedElements(arena, slab)) {
    if (!unlisted.delete(element)) return `the element at ${element} is listed twice, or listed and not free`;
  }
  return unlisted.size > 0 ? `${unlisted.size} free elements are in no list` : undefined;
}

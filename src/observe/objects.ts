// The fill of an arena's rings and pools, from their headers alone. Hold the arena's lock.
import { BlockKind, Buddy, PoolHeader, QueueHeader, RingHeader, Slab, Wheel } from "../kernel/index.js";
import { estimateInUse, KIND_NAMES, slabsOf } from "../pool/index.js";
import type { Arena } from "../shm/index.js";

/** A ring or queue. A record ring counts bytes. */
export interface RingSnapshot {
  name: string;
  kind: "ring" | "event ring" | "record ring" | "queue";
  size: number;
  capacity: number;
  /** How many items have been taken out so far. */
  read: number;
  /** How many have been taken out each second, since the last snapshot. */
  rate: number;
}

/** An event pool counts elements, a memory pool bytes, and a timer pool timers. */
export interface PoolSnapshot {
  name: string;
  kind: "buffer" | "packet" | "timeout" | "message" | "memory" | "timer";
  /** While an event pool is busy, this may be off by a batch for each thread. */
  inUse: number;
  /** An event pool may give out more: what its caches add, and references. */
  capacity: number;
  /** Allocations that came up short; not counted for timers. */
  failures: number;
  /** The events that threads held when they ended or died, and that were reclaimed. */
  lost: number;
}

const RINGS = [
  [BlockKind.Ring, "ring"],
  [BlockKind.EventRing, "event ring"],
  [BlockKind.RecordRing, "record ring"],
  [BlockKind.Queue, "queue"],
] as const;

export function readRings(arena: Arena): Omit<RingSnapshot, "rate">[] {
  const { heap, directory, words, kernel } = arena;
  return RINGS.flatMap(([blockKind, kind]) =>
    heap.all(blockKind).map((address) => {
      const ring = kind === "queue" ? address + QueueHeader.Ring : address;
      return {
        name: directory.nameOf(address),
        kind,
        size: kind === "record ring" ? kernel.recordUsed(ring) : kernel.ringSize(ring),
        capacity: words[(address + (kind === "queue" ? QueueHeader.Capacity : RingHeader.Capacity)) >> 2],
        read: kernel.load64(ring + RingHeader.Head),
      };
    }),
  );
}

export function readPools(arena: Arena): PoolSnapshot[] {
  const { heap, directory, words, doubles, kernel } = arena;
  const word = (address: number): number => Atomics.load(words, address >> 2);
  const each = (kind: BlockKind, read: (pool: number) => Omit<PoolSnapshot, "name">): PoolSnapshot[] =>
    heap.all(kind).map((pool) => ({ name: directory.nameOf(pool), ...read(pool) }));
  return [
    ...each(BlockKind.EventPool, (pool) => {
      const kind = KIND_NAMES[word(pool + PoolHeader.Kind)];
      const slabs = slabsOf(arena, pool);
      const sum = (some: number[], count: (slab: number) => number): number =>
        some.reduce((total, slab) => total + count(slab), 0);
      // The slabs for references and for packs add nothing to what `alloc` can give.
      const extras = kind === "packet" ? 1 : 2 * word(slabs[slabs.length - 1] + Slab.HoldsPacks);
      return {
        kind,
        inUse: sum(slabs, (slab) => estimateInUse(arena, slab)),
        capacity: sum(slabs.slice(0, slabs.length - extras), (slab) => word(slab + Slab.Count)),
        failures: sum(slabs, (slab) => kernel.load64(slab + Slab.Failures)),
        lost: doubles[(pool + PoolHeader.Lost) >> 3],
      };
    }),
    ...each(BlockKind.MemoryPool, (pool) => ({
      kind: "memory",
      inUse: word(pool + Buddy.InUse) * word(pool + Buddy.Unit),
      capacity: word(pool + Buddy.Units) * word(pool + Buddy.Unit),
      failures: kernel.load64(pool + Buddy.Failures),
      lost: 0,
    })),
    ...each(BlockKind.TimerPool, (pool) => ({
      kind: "timer",
      inUse: word(pool + Wheel.InUse),
      capacity: word(pool + Wheel.Capacity),
      failures: 0,
      lost: 0,
    })),
  ];
}

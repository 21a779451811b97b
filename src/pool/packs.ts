// A pack is one event that stands for a whole burst of short messages, which lie in it side by side as rows. Allocating,
// handing over and freeing it costs what one message does, and its rows cross between cores as one run of cache lines.
//
// No user ever sees a pack. As soon as one of its messages needs a handle, the pack is opened: each row is copied into a
// message of its own. That happens in the midst of a handler, and so must not fail. Those messages therefore come from a
// spare slab, which has room for the rows of all packs twice over, and no pack is made once half of it has been used.
import { EventHeader, Slab, Tag } from "../kernel/index.js";
import { type Arena, RingwayError, roundUp } from "../shm/index.js";
import type { EventPool } from "./event-pool.js";
import type { ExtraSlab } from "./format.js";

export const MOST_ROWS = 256;
/** The longest message that can be a row. */
export const LONGEST_ROW = 128;
/** With fewer rows, a pack saves too little. */
const FEWEST_ROWS = 16;
const PACKS = 64;
const ALL_ROWS = PACKS * MOST_ROWS;

/** The last two slabs of a pool that has packs. */
export const PACK_SLABS: readonly ExtraSlab[] = [
  { count: 2 * ALL_ROWS, cacheSize: MOST_ROWS, len: LONGEST_ROW, holdsPacks: false },
  { count: PACKS, cacheSize: 0, len: MOST_ROWS * LONGEST_ROW, holdsPacks: true },
];

/** How far apart the rows of messages of this length are. A row has its message's fields, and not its tag. */
export function strideOf(length: number): number {
  return roundUp(length - Tag.Size, 8);
}

/** A pack of blank rows, or 0 where ordinary messages have to do. */
export function allocPack(pool: EventPool, rows: number, length: number): number {
  const { arena, slabs } = pool;
  const { words } = arena;
  const slab = slabs[slabs.length - 1];
  if (words[(slab + Slab.HoldsPacks) >> 2] === 0 || rows < FEWEST_ROWS || length > LONGEST_ROW) return 0;
  const pack = arena.kernel.packAlloc(slab, rows, strideOf(length));
  // Asked second, so that every pack that can still be opened existed at the last time that the answer was yes.
  if (pack === 0 || Atomics.load(words, (slab - Slab.Size + Slab.Carved) >> 2) <= ALL_ROWS) return pack;
  arena.changeEvents().eventFree(pack);
  return 0;
}

/** Lists a message for each of the pack's rows at the address `list`, and frees the pack. */
export function openPack(arena: Arena, pack: number, list: number, length: number, tag: number): void {
  const slab = arena.words[((pack & arena.addressMask) + EventHeader.Slab) >> 2];
  if (arena.changeEvents().packOpen(pack, slab - Slab.Size, list, length, tag) === 0)
    throw new RingwayError("ERR_CORRUPT", "messages", "the pool has no room for the messages of a burst");
}

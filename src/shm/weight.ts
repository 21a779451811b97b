// Nearly every event counts as one. A pack, which pool/packs.ts explains, counts for the messages in it.
import { EventHeader, Slab } from "../kernel/index.js";

/** Whether the event at this address is a pack. */
export function isPack({ words }: { words: Int32Array }, event: number): boolean {
  return words[(words[(event + EventHeader.Slab) >> 2] + Slab.HoldsPacks) >> 2] !== 0;
}

/** How many events the one at this address counts for. */
export function weightOf(arena: { words: Int32Array }, event: number): number {
  return isPack(arena, event) ? arena.words[(event + EventHeader.Rows) >> 2] : 1;
}

// A node's drops by reason. They are in the arena, so that others can see them, and they outlive its thread.
import type { Arena } from "../shm/index.js";

// prettier-ignore
const enum Entry {
  // All written by the node's thread.
  Count = 0,   // f64
  Length = 8,  // i32  1 + the reason's bytes, written last; 0 in an unused entry
  Reason = 12, //      UTF-8
  Size = 128,
}

const ENTRIES = 32;
export const DROPS_SIZE = ENTRIES * Entry.Size;

/** The reasons in the table at `address`, each with the index in `doubles` of its count. */
function entriesAt({ words, bytes }: Arena, address: number): [string, number][] {
  const entries: [string, number][] = [];
  for (let entry = address, length; entries.length < ENTRIES; entry += Entry.Size) {
    if ((length = Atomics.load(words, (entry + Entry.Length) >> 2)) === 0) break;
    const reason = bytes.slice(entry + Entry.Reason, entry + Entry.Reason + length - 1);
    entries.push([Buffer.from(reason).toString(), (entry + Entry.Count) >> 3]);
  }
  return entries;
}

export function readDrops(arena: Arena, address: number): [string, number][] {
  return entriesAt(arena, address).map(([reason, at]) => [reason, arena.doubles[at]]);
}

export class DropCounter {
  private readonly counts: Map<string, number>;
  private entries: number;
  /** The index of the count of "other", once this thread has needed it. */
  private other: number | undefined;

  constructor(
    private readonly arena: Arena,
    private readonly address: number,
  ) {
    const entries = entriesAt(arena, address);
    this.counts = new Map(entries);
    this.entries = entries.length;
  }

  /** The index in `doubles` of a reason's count. The last entry is "other", for all that find no room. */
  indexOf(reason: string): number {
    return this.counts.get(reason) ?? this.other ?? this.add(reason);
  }

  private add(reason: string): number {
    const { words, bytes } = this.arena;
    const isLast = this.entries >= ENTRIES - 1;
    const entry = this.address + (isLast ? ENTRIES - 1 : this.entries++) * Entry.Size;
    const text = new Uint8Array(Entry.Size - Entry.Reason);
    const { written } = new TextEncoder().encodeInto(isLast ? "other" : String(reason), text);
    bytes.set(text, entry + Entry.Reason);
    Atomics.store(words, (entry + Entry.Length) >> 2, written + 1);
    const index = (entry + Entry.Count) >> 3;
    if (isLast) this.other = index;
    else this.counts.set(reason, index);
    return index;
  }
}

/** An event pool. Its slabs' caches and elements follow. */
// prettier-ignore
export const enum PoolHeader {
  // Up to InfoLength, all is written once, by the creator.
  Kind = 0,       // i32     an EventKind
  SlabCount = 4,  // i32
  InfoLength = 8, // i32
  Endpoints = 12, // i32     the holder of the arena's lock: endpoints that receive into it
  Lost = 16,      // f64     the holder of the arena's lock: events that went with a thread
  Journalled = 24, // i32   the holder of the arena's lock: bytes of capture Entries that it keeps
  NotesLost = 28, // i32    anyone, by atomic add: copies of packets whose Annex the arena had no room for
  Freed = 32,     // Signal  woken when elements become available to other threads
  Spare = 64,     // i32     the holder of the arena's lock: the latest block from which room for annexes is cut, or 0
  JournalSpare = 68, // i32  the same, for capture Entries
  JournalUsers = 72, // i32  the holder of the arena's lock: captures that are open on it
  Info = 128,     //         the parameters in force, as JSON
  Slabs = 2048,   //         a Slab for each size class, then one for references, or two for packs
}

export const enum EventKind {
  Buffer,
  Packet,
  Timeout,
  Message,
}

/** Equal-sized elements, a shared stack of the free ones, and a cache for each thread. */
// prettier-ignore
export const enum Slab {
  // field              type  written by
  Elements = 0,      // i32   the creator, like all down to Pool: address of element 0
  Stride = 4,        // i32
  Count = 8,         // i32   elements that can be allocated whatever the caches hold
  CacheSize = 12,    // i32
  CacheLimit = 16,   // i32   how many threads can have a cache
  Caches = 20,       // i32   address of the first SlabCache
  CacheStride = 24,  // i32
  BufferOffset = 28, // i32   where in an element its buffer starts; a free one may hold a Batch there
  BatchLimit = 32,   // i32   the most elements in a Batch
  Headroom = 36,     // i32
  BufferSize = 40,   // i32   headroom included
  Pool = 44,         // i32   address of the PoolHeader
  Annexes = 48,      // i32   the holder of the arena's lock, atomically: address of an Annex for each element, or 0
  UserArea = 52,     // i32   the creator
  HoldsPacks = 56,   // i32   the creator: 1 if its events are packs of messages
  Top = 128,         // i64   anyone, by CAS: change count (30 bits), elements - 1 (7), address / 16 (27)
  Carved = 136,      // i32   anyone, by CAS: elements ever used; the rest are untouched memory
  CachesUsed = 140,  // i32   anyone, by CAS: caches ever used; each adds CacheSize elements to Count
  Failures = 144,    // i64   anyone, by atomic add: allocations that came up short
  Stacked = 152,     // i32   anyone, by atomic add just after moving Top: elements on the stack, for observers
  CacheOf = 256,     // i32   for each thread id, by that thread: its SlabCache, 0 at first, -1 for none
  Size = 768,
}

/** Private to the thread that claimed it. */
// prettier-ignore
export const enum SlabCache {
  Thread = 0,   // i32  by CAS: who has it, or 0
  Slab = 4,     // i32
  Limit = 8,    // i32  the most it holds between calls
  Count = 12,   // i32
  Entries = 16, // i32 each: addresses of free elements
}

/** A node of the free stack, kept inside one of the elements that it lists: the first. */
// prettier-ignore
export const enum Batch {
  Below = 0,   // i64  Slab.Top when this was pushed
  Entries = 8, // i32 each
  Limit = 128,
}

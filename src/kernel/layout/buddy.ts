/** A memory pool. Sizes and places are counted in its smallest blocks; one of order k is 2^k of them. */
// prettier-ignore
export const enum Buddy {
  // field           type  written by
  Unit = 0,       // i32   the creator, like all down to Maps: bytes in a smallest block
  Units = 4,      // i32
  TopOrder = 8,   // i32   0 in a slab
  Memory = 12,    // i32   address of the first block
  Orders = 16,    // i32   address of a byte for each unit: 1 + the order of the allocated block that starts there, else 0
  Largest = 20,   // i32   the largest request, in bytes
  Owners = 24,    // i32   0, or the address of a byte for each unit: the thread that allocated the block there, else 0
  Maps = 128,     //       a FreeMap for each order
  InUse = 1152,   // i32   anyone, by atomic add: units allocated
  Peak = 1156,    // i32   anyone, by CAS
  Failures = 1160, // i64  anyone, by atomic add
  Work = 1280,    //       a BuddyWork for each thread id
  Size = 9472,
}

/** What one thread is doing in a memory pool. Only it writes this. */
// prettier-ignore
export const enum BuddyWork {
  Activity = 0, // i32  odd while it splits or merges
  Order = 4,    // i32  1 + the order of a block that is neither allocated nor in a FreeMap, or 0
  Index = 8,    // i32  a unit of that block
  Size = 64,
}

/**
 * Which blocks of one order are free. Level 0 has a bit for each block, and each higher level a bit
 * for each 64-bit word below that may be non-zero. The top level is a single word.
 */
// prettier-ignore
export const enum FreeMap {
  Top = 0,    // i32      the creator: the top level's number
  Levels = 4, // 7 × i32  the creator: the address of each level's words, which anyone changes atomically
  Size = 32,
}

/**
 * What word rings and record rings share. Positions are 64-bit counts that never wrap. The sign bit
 * of the position that writers compete for (`Tail` in a word ring with one writer, else `Claim`) means
 * closed, so a write and a close cannot both win.
 */
// prettier-ignore
export const enum RingHeader {
  // field            type    written by
  Capacity = 0,    // i32     the creator: a power of two, in words or bytes
  Flags = 4,       // i32     the creator: RingFlag bits
  Writers = 8,     // i32     the holder of the arena's lock: open writers
  Readers = 12,    // i32     the holder of the arena's lock: open readers
  Items = 32,      // Signal  readers wait here
  Room = 64,       // Signal  writers wait here
  Claim = 128,     // i64     writers, by CAS: space before this is spoken for
  Tail = 256,      // i64     writers, by CAS: words before this can be read (word rings only)
  Head = 384,      // i64     readers, by CAS or atomic store: space before this is free
  HeadLastSeen = 448, // i64  anyone: in a scheduler's lane, Head when another thread last looked
  /**
   * The contents. In a word ring with several writers, an i64 for each slot follows: a writer that
   * finishes before an earlier one stores its end position at the slot where it began.
   */
  Slots = 512,
}

export const enum RingFlag {
  ManyWriters = 1,
  ManyReaders = 2,
  Events = 4,
  Records = 8,
}

/** One reader or writer. Private to its thread, and in the arena so that a survivor can read it. */
// prettier-ignore
export const enum RingEnd {
  Ring = 0,      // i32  address of the RingHeader
  Role = 4,      // i32  RingHeader.Writers or RingHeader.Readers
  Position = 8,  // i64  this side's position, when it has only one end
  Seen = 16,     // i64  the other side's position when last read
  First = 24,    // i32  Staged[First..End) is in neither the ring nor the user's hands
  End = 28,      // i32  in a record writer: the offset of its open claim, or 0
  Withheld = 32, // i32  room that this writer leaves to others
  Promised = 36, // i32  room that is reserved for this writer in a queue
  Sent = 40,     // i32  0, or Owner.Sent and a sender if this writer's events have those in their owner
  Taken = 44,    // i32  words that this reader has taken out, and not handed to its user
  Staged = 64,   // i32 each
}

/** Precedes each record. Records start at multiples of 8, and free space is all zeros. */
// prettier-ignore
export const enum RecordHeader {
  State = 0, // i32  the writer, atomically: minus its thread id while claimed, then a RecordState
  Span = 4,  // i32  the writer, before State: bytes to the next header
  Size = 8,
}

export const enum RecordState {
  Unwritten = 0,
  /** An aborted claim, or padding up to the ring's end. */
  Skip = 1,
  /** Plus the record's length. */
  Committed = 2,
}

export const enum RingStatus {
  /** No room, or no record. */
  None = -1,
  Closed = -2,
}

/**
 * The first 64 bytes of every pool element. All but `Uses` is written only by the event's owner.
 *
 * A handle is the header's address, with a generation count in the bits that an address leaves
 * unused: the low 6, and those between the arena's size and the sign. Freeing raises the generation.
 *
 * A packet is a chain of headers, each describing one segment. A segment's bytes are usually in its
 * own element's buffer but can be in any other's, which is how references share bytes, and how a
 * packet keeps its handle when its first segment is replaced. In a free element, and in a plain
 * event of one segment, `Next`, `Base` and `Uses` are all 0.
 */
// prettier-ignore
export const enum EventHeader {
  Tag = 0,            // i32  the handle that is valid now, or the next one if there is none
  Owner = 4,          // i32  a thread id, an Owner, or in a later segment minus the first one's address
  Slab = 8,           // i32  address of the slab it came from; written once
  Data = 12,          // i32  address of this segment's first byte
  Length = 16,        // i32  bytes in the whole event
  SegmentLength = 20, // i32
  Seconds = 24,       // f64  timestamp, whole seconds since 1970
  Nanoseconds = 32,   // i32  timestamp, the rest, in a Stamp
  Missing = 36,       // i32  wire length less Length, so that it holds when the length is edited
  Sender = 36,        // i32  in a message instead: the sender's address
  Rows = 36,          // i32  in a pack instead: how many messages it stands for
  Interface = 40,     // u16
  LinkType = 42,      // u16
  Mark = 44,          // i32  the user's
  Next = 48,          // i32  address of the next segment's header, or 0
  Base = 52,          // i32  the element whose buffer holds the bytes; 0 for this one, -1 for none
  Uses = 56,          // i32  anyone, by atomic add: the sum of this element's Use, less Use.Whole
  SharedFrom = 60,    // i32  while other segments use the buffer, they may read from this address on
  Shape = 60,         // i32  while none does, instead: a Shape
  /** The user area follows, and then the buffer. */
  Size = 64,
}

/** The bits of `EventHeader.Nanoseconds`. */
export const enum Stamp {
  Nanoseconds = 0x3fffffff,
  /** The packet has an `Annex`. */
  Annexed = 0x40000000,
  /** It has no timestamp. */
  Untimed = -2147483648,
}

export const enum Owner {
  Free = 0,
  /** In a ring, or listed in a RingEnd on its way in or out. */
  Queued = -1,
  /** The header is out of use, but other segments still use the buffer. */
  Storage = -2,
  /** No event has this owner. A thread that has detached goes by it. */
  Nobody = -3,
  /** Left by a thread that detached, whose id the next one may get. */
  Forgotten = -4,
  /** Added to a thread id: the thread still answers for the event, but user code has sent it. */
  Sent = 0x10000,
  /** Added to the id of a dead thread: the event has been counted as lost, and is being freed. */
  Lost = 0x20000,
  /** The bits of an owner above 0 that are the thread's id. */
  ThreadBits = 0xffff,
  /** With `Sent`, the bits from here up say which of the thread's senders it was. */
  SenderShift = 18,
}

/** What keeps an element from being free. */
export const enum Use {
  Header = 1,
  /** For each segment whose bytes are in its buffer. */
  Buffer = 2,
  Whole = 3,
}

/** Why a packet cannot be the header of a reference. */
export const enum HeaderRefusal {
  WrongPool = -1,
  Circular = -2,
  TooLong = -3,
}

/** What a typed message starts with. record/layout.ts has the rest of its format. */
export const enum Tag {
  /** Four bytes of hash and four of zeros, so that a message's fields start at a multiple of 8. */
  Size = 8,
}

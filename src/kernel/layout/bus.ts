/** A message bus. All but the counters is written by the holder of the arena's lock. */
// prettier-ignore
export const enum BusHeader {
  Capacity = 0,  // i32     slots, a power of two; also the entries in Log, and a quarter of the watches
  Started = 4,   // i32     endpoints ever started, which is the next place in Log
  Changes = 8,   // i32     starts, ends and fired watches so far
  Watches = 12,  // i32     address of the Watches
  Log = 16,      // i32     address of a ring of LogEntry, one for each start
  WatchIds = 20, // i32     watches ever made
  Changed = 32,  // Signal
  Slots = 128,
}

/** An address is its slot's index plus a multiple of Capacity, which rises with each endpoint in that slot. */
// prettier-ignore
export const enum EndpointSlot {
  Address = 0,     // i32     atomically: Identity while messages may come and go, else 0
  Identity = 4,    // i32     the present or last endpoint's address
  State = 8,       // i32     an EndpointState
  MaxLength = 12,  // i32
  Thread = 16,     // i32     the thread with whose death it ends
  Pool = 20,       // i32     address of its MessagePool; 0 if it stands for an endpoint of another process
  Queues = 32,     // 8 × i32 the address of the queue for each priority
  Dropped = 64,    // i64     its senders, by atomic add
  ToGone = 72,     // i64     its senders, by atomic add
  Name = 128,      //         a Name
  Size = 256,
  Priorities = 8,
}

export const enum EndpointState {
  Vacant,
  Created,
  Started,
  /** Gone, but some of what it sent is still on its way. */
  Closing,
}

/** A lookup or monitor. */
// prettier-ignore
export const enum Watch {
  Kind = 0,     // i32  a WatchKind
  Id = 4,       // i32
  Watcher = 8,  // i32  an address
  Target = 12,  // i32  the address monitored, or found
  Message = 16, // i32  the handle to hand back; 0 for a promise
  Timer = 20,   // i32  the timer that holds the message while the watcher's queue is full
  Name = 24,    //      the Name looked for
  Size = 128,
}

export const enum WatchKind {
  Free,
  Lookup,
  Monitor,
  Fired,
}

// prettier-ignore
export const enum LogEntry {
  Address = 0, // i32
  IsLocal = 4, // i32
  Name = 8,    //      a Name: a length byte, then up to 96 bytes of UTF-8
  Size = 112,
}

export const enum SendStatus {
  Gone = -1,
  SenderGone = -2,
  TooLarge = -3,
  /** Not a message, or not this thread's. */
  BadMessage = -4,
}

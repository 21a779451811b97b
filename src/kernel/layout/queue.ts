/** An event queue: a ring for many writers and readers, and its standing with the scheduler. */
// prettier-ignore
export const enum QueueHeader {
  // field           type    written by
  Mode = 0,       // i32     the creator, like all down to Window: a QueueMode
  Priority = 4,   // i32
  Group = 8,      // i32     address of the Group
  Capacity = 12,  // i32     half the ring's; the other half is for reserved room
  Window = 16,    // i32     address of an ordered queue's Stashes
  Feeders = 20,   // i32     anyone, by atomic add: timers that lead here
  Context = 24,   // i32     the user
  Endpoints = 28, // i32     the holder of the arena's lock: endpoints that lead here
  Turned = 32,    // Signal  woken when Turn moves
  HasToken = 64,  // i32     anyone by CAS, the token's holder by atomic store: 1 while a lane or thread has the queue
  Tickets = 72,   // i32     the token's holder: ordered bursts given out
  Turn = 76,      // i32     whoever ends a turn: the ticket whose sends go straight through
  Reserved = 80,  // i64     anyone, atomically: room promised to stashes and timers, under a 32-bit change count
  Ring = 128,     //         a RingHeader
}

export const enum QueueMode {
  Plain,
  Parallel,
  Atomic,
  Ordered,
}

/** What the holder of one ticket has sent before its turn. Ticket t has stash t mod `PerQueue`. */
// prettier-ignore
export const enum Stash {
  Done = 0,     // i32  the holder, atomically: 2 × ticket + 1 once it has let go; whoever empties it, by CAS: 0
  Count = 4,    // i32  the holder, then whoever empties it
  First = 8,    // i32  the same: entries before this have been delivered
  Events = 64,  // i32 each
  Queues = 1088, // i32 each: where the events go
  Limit = 256,
  Size = 2112,
  PerQueue = 16,
}

/** Threads that serve the same queues. Its lanes are rings of the addresses of queues that have work. */
// prettier-ignore
export const enum Group {
  LaneSize = 0,   // i32      the creator: bytes
  MaxQueues = 4,  // i32      the creator
  Members = 16,   // 4 × i32  each thread, atomically: a bit for its id
  Queues = 32,    // 8 × i32  the holder of the arena's lock: how many it has of each priority
  Ready = 64,     // Signal
  /** For each priority: a lane that non-members write, then the lanes that members prefer. */
  Lanes = 128,
  LanesPerPriority = 5,
  Priorities = 8,
}

/** A thread's scheduler. Private. */
// prettier-ignore
export const enum SchedulerState {
  Held = 0,        // i32  the queue whose token it holds, or 0
  Ordered = 4,     // i32  the queue whose ticket it holds, or 0
  Ticket = 8,      // i32
  Served = 12,     // i32  the queue of the last burst
  Calls = 16,      // i32
  GroupCount = 20, // i32
  ServedSerial = 24, // i32  Served's, to tell that it still exists
  /** i32, read by others: odd while the thread may touch a queue that no longer counts it as a user. */
  Visits = 28,
  Groups = 32,     // i32 each
  Cursors = 96,    // i32  for each priority: the index of the group whose turn it is
  Credits = 128,   // i32  for each priority: bursts left in that turn
  MaxGroups = 16,
}

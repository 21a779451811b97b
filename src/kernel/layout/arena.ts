// The fixed start of an arena, and the structures that every layer above it shares.
// Each enum in this folder is a table of byte offsets. AssemblyScript and TypeScript both compile
// these files, so they hold enums and nothing else. Any change here raises `Format.Version`.

export const enum Format {
  Magic = 0x59415752, // "RWAY"
  Version = 2,
  MaxThreads = 128,
  MaxAlarms = 64,
  MaxSupervised = 256,
  NameBuckets = 4096,
  /** Two cache lines, because x86 fetches lines in pairs and Apple's are this long. */
  Line = 128,
}

// prettier-ignore
export const enum ArenaHeader {
  // field         type  written by
  Magic = 0,    // i32   the creator, once
  Version = 4,  // i32   the creator, once
  Id = 8,       // f64   the creator, once: random, tells a second attach from another arena
  Lock = 16,    // i32   anyone, by CAS: 0, or its holder's ThreadEntry.State × 128 + id
  Serial = 20,  // i32   the lock's holder: how many blocks have been allocated
  Touched = 24, // u32   the lock's holder: no byte from here on has ever been written
  FirstFree = 28, // u32  the lock's holder: no block before this one is free
  Epoch = 32,   // i64   the creator, and supervisors: the nanosecond from which the arena's clock counts; see shm/clock.ts
  AlarmCount = 40, // i32 the lock's holder: Alarms ever used
  HasMessages = 44, // i32 the lock's holder: 1 once a pool of messages or buffers has been created
  AlarmMoved = 64, // Signal  woken when an Alarm becomes earlier
  Alarms = 128, //       an Alarm for each timer pool
  Names = 4224, // u32   the lock's holder: for each hash of a name, the first block of a chain
  Supervised = 20608, // a Supervision for each supervised worker
  Threads = 26752, //    one ThreadEntry for each id; id 0 is never used
}

// prettier-ignore
export const enum ThreadEntry {
  /** i32, by CAS: 0 if vacant, else 2 + the thread's `threadId` in Node, or 1. Negated from its exit until it is reclaimed. */
  State = 0,
  Doorbell = 4,     // i32  anyone, by atomic add: the thread sleeps until this changes
  SystemThread = 8, // i32  the thread: its id in Linux, or 0
  Losses = 16,      //      the holder of the arena's lock: its Losses
  Dismissed = 32,   // i32  a supervisor, in Deno: the State of a thread that is to end itself
  HasExited = 36,   // i32  the thread: 1 once it has run its `exit` listener
  Timer = 64,       //      a TimerWork. Private, like all that follows.
  /** Where the thread and its kernel pass bursts of handles. */
  Scratch = 128,
  ScratchWords = 256,
  /** A SlabCache of size 0, for slabs in which the thread has no cache of its own. */
  SpareCache = 1152,
  /** A SchedulerState. */
  Scheduler = 1696,
  /** RingEnds that are pointed at one ring after another: a queue in which room is reserved, a lane, and any queue. */
  PromiseEnd = 1856,
  MostPromised = 64,
  TokenEnd = 2176,
  QueueEnd = 2368,
  /** The former senders of the messages being sent. */
  Senders = 3456,
  MostSent = 64,
  Size = 3712,
}

/** What went with a thread. */
// prettier-ignore
export const enum Losses {
  Events = 0, // f64
  Items = 8,  // f64  words not flushed or read ahead, and uncommitted records
  Size = 16,
}

/** Where a supervisor collects a worker's Losses, whoever reclaims it. */
// prettier-ignore
export const enum Supervision {
  Supervisor = 0, // i32  by CAS: its id, or 0
  State = 4,      // i32  the supervisor: the worker's ThreadEntry.State
  Losses = 8,     //      the holder of the arena's lock
  Size = 24,
}

/** The heap is a sequence of blocks without gaps: each header's `Size` leads to the next. */
// prettier-ignore
export const enum Block {
  // All written by the holder of the arena's lock.
  Size = 0,        // u32  header included
  Kind = 4,        // i32  a BlockKind; written last, so it commits the block
  Owner = 8,       // i32  the thread that allocated it
  Serial = 12,     // i32  unique among blocks; 0 once released
  NameLength = 16, // i32  0 for a block without a name
  NextNamed = 20,  // u32  the next block in its chain of names
  Whole = 24,      // i32  the Serial of the object that this one is a part of; EndsWithOwner; or 0
  Name = 32,       //      UTF-8
  MaxName = 96,
  EndsWithOwner = 1,
  Body = 128,
}

export const enum BlockKind {
  Free = 0,
  /** Working memory of one thread, or an object that is not yet set up. */
  Private,
  Ring,
  EventRing,
  RecordRing,
  RingEnd,
  EventPool,
  MemoryPool,
  Queue,
  ScheduleGroup,
  TimerPool,
  Bus,
  Barrier,
  PipelineControl,
  /** A file descriptor or a mapping that Node does not know of, and so would not release. */
  Descriptor,
  /** Memory that a packet pool has taken for annexes. Its `Whole` is the pool. */
  Annexes,
  /** The same, for the entries that annexes point to. */
  Entries,
  PrefixTable,
}

/** A set of threads that want their doorbell rung when something changes. */
// prettier-ignore
export const enum Signal {
  Armed = 0,    // i32     anyone, by atomic add: never less than the bits set below, and the only word a busy path reads
  Sleepers = 4, // 4 × i32 one bit for each thread id, set by the sleeper, cleared by a waker
}

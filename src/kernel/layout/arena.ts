// The fixed start of an arena, and the structures that every layer above it shares.
// Each enum in this folder is a table of byte offsets. AssemblyScript and TypeScript both compile
// these files, so they hold enums and nothing else. Any change here raises `Format.Version`.

export const enum Format {
  Magic = 0x59415752, // "RWAY"
  Version = 1,
  MaxThreads = 128,
  MaxAlarms = 64,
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
  Lock = 16,    // i32   anyone, by CAS: id of the thread that holds the directory, or 0
  Serial = 20,  // i32   the lock's holder: how many blocks have been allocated
  Touched = 24, // u32   the lock's holder: no byte from here on has ever been written
  FirstFree = 28, // u32  the lock's holder: no block before this one is free
  Epoch = 32,   // f64   the creator, once: the system's monotonic seconds from which the arena's clock counts
  AlarmCount = 40, // i32 the lock's holder: Alarms ever used
  AlarmMoved = 64, // Signal  woken when an Alarm becomes earlier
  Alarms = 128, //       an Alarm for each timer pool
  Names = 4224, // u32   the lock's holder: for each hash of a name, the first block of a chain
  Threads = 20608, //    one ThreadEntry for each id; id 0 is never used
}

// prettier-ignore
export const enum ThreadEntry {
  State = 0,     // i32  the thread by CAS; its supervisor once it has exited: a ThreadState
  Doorbell = 4,  // i32  anyone, by atomic add: the thread sleeps until this changes
  NodeThread = 8, // i32  the thread: 1 + its `threadId` in Node, or 0
  /** Where the thread and its kernel pass bursts of handles. Private. */
  Scratch = 128,
  ScratchWords = 256,
  /** A SlabCache of size 0, for slabs in which the thread has no cache of its own. Private. */
  SpareCache = 1152,
  /** A SchedulerState. */
  Scheduler = 1696,
  /** Up to 64 events that this thread has taken out of timers and not yet put in their queue. Private. */
  Expired = 1856,
  /** RingEnds that are pointed at one ring after another: a lane, and a queue. Private. */
  TokenEnd = 2112,
  QueueEnd = 2304,
  /** The former senders of the messages being sent. Private. */
  Senders = 3392,
  MostSent = 64,
  Size = 3712,
}

export const enum ThreadState {
  Vacant = 0,
  Attached = 1,
  /** Exited without detaching. The id is not given out again, since events may still carry it. */
  Dead = 2,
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
  Name = 32,       //      UTF-8
  MaxName = 96,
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
}

/** A set of threads that want their doorbell rung when something changes. */
// prettier-ignore
export const enum Signal {
  Armed = 0,    // i32     set by a sleeper after its bit, cleared by a waker: the only word a busy path reads
  Sleepers = 4, // 4 × i32 one bit for each thread id, set by the sleeper, cleared by a waker
  Size = 32,
}

/**
 * When a timer pool next needs attention. Those of users' pools are in the arena's header, where any
 * waiting thread looks at them, and where they outlive a pool that is destroyed meanwhile.
 */
// prettier-ignore
export const enum Alarm {
  // field            type  written by
  Pool = 0,        // i32   the holder of the arena's lock: the Wheel's address, or 0
  Lock = 4,        // i32   anyone, by CAS and without waiting: id of the thread that works the wheel
  Owner = 8,       // i32   the creator: the only thread that may use a private pool, or 0
  Blocked = 12,    // i32   the lock's holder: 1 while timers wait for room in a queue
  Due = 16,        // i64   setters lower it by CAS, the lock's holder stores it: no timer is due before this tick
  Resolution = 24, // f64   the creator: nanoseconds a tick on the monotonic clock; 0 on a manual one
  Size = 64,
}

/** A timer pool. Its timers are followed by its slots, by the chunks that those draw on, and by `Owners`. */
// prettier-ignore
export const enum Wheel {
  Alarm = 0,        // i32  the creator, like all down to ChunkSize but Clock: the Alarm's address
  Capacity = 4,     // i32
  MinTimeout = 8,   // i64  ticks
  MaxTimeout = 16,  // i64
  ResolutionNs = 24, // f64
  Clock = 32,       // i64  anyone, raised by CAS: the latest tick that any thread has seen
  Owners = 40,      // i32  0, or the address of a byte for each timer: the thread that allocated it, else 0
  Slots = 44,       // i32  the address of the WheelSlots, level by level
  DigitBits = 48,   // i32  a level has 2 to this power of slots: WheelShape.NarrowDigit or WideDigit
  ChunkSize = 52,   // i32  bytes, a power of two
  OwnAlarm = 64,    //      an Alarm, for a pool that only its user drives
  Changed = 128,    // i32  anyone by CAS, the lock's holder by exchange: a stack of timers to be filed anew
  Changes = 132,    // i32  anyone, loosely: pushes onto that stack
  Free = 256,       // i64  anyone, by CAS: a change count, and the address of a stack of free timers
  Carved = 264,     // i32  anyone, by CAS: timers ever used, which is the most that were in use at once
  InUse = 268,      // i32  anyone, by atomic add
  // The rest is the lock's holder's.
  Time = 384,       // i64  what slots are relative to; never ahead of Clock
  Stamp = 392,      // i32  expiries so far
  Taken = 396,      // i32  changed timers that have been taken off their stack, the latest first
  Filing = 400,     // i32  those of them that have been put in order
  Emptying = 404,   // i32  the slot that has come due and still has timers, or 0
  Sweeping = 408,   // i32  the slot that is owed some steps of its sweep, or 0
  FreeChunk = 412,  // i32  the top of a stack of free chunks, or 0
  NewChunk = 416,   // i32  the first chunk that has never been used
  Summary = 420,    // i32  a bit for each word of Occupied that is not 0
  Waiting = 424,    // i64  a bit for each WaitingLine that has timers
  Occupied = 448,   // i64 each: a bit for each slot that has timers
  Lines = 768,      //      64 WaitingLines
  Timers = 1280,
}

/**
 * A large pool spends memory on more slots and longer chunks, so that it moves each timer fewer times. Either shape has
 * levels for the 53 bits of a deadline.
 */
export const enum WheelShape {
  NarrowDigit = 6,
  NarrowLevels = 9,
  ShortChunk = 32,
  WideDigit = 8,
  WideLevels = 7,
  LongChunk = 128,
  /** The lowest of the wide digits is shorter by this, so that what is fetched for its ticks is used while it is near. */
  WideSkew = 3,
  /** A slot never has more than this many entries for each of its timers; assembly/slots.ts says why. */
  MostEntries = 3,
}

/** What is left to do for the timer whose word a thread changed last. */
// prettier-ignore
export const enum TimerWork {
  Timer = 0,    // i32  its address
  Serial = 4,   // i32  its pool's
  Pushing = 8,  // i32  1 while it is marked as changed, and not yet on that stack
  Freeing = 12, // i32  1 while it is free, and not yet on that stack
}

/**
 * The timers that are filed for a span of ticks, in the order of filing. Each entry is a timer's address, or 0 for a hole
 * where one was taken out. The entries lie in a list of chunks, in which the last word of each is the next one's address.
 */
// prettier-ignore
export const enum WheelSlot {
  First = 0,    // i32  its first chunk
  End = 4,      // i32  the address after its last entry, or 0 if it has no timers
  Earliest = 8, // i64  none was filed for a tick before this
  Count = 16,   // i32  its timers
  Holes = 20,   // i32  without those between SweptTo and SweepAt
  SweepAt = 24, // i32  the entry that the sweep looks at next, or 0 between sweeps
  SweptTo = 28, // i32  the address after the last entry that the sweep has kept
  Size = 32,
}

/** A circular list of timers that are due, and wait for room in a queue. */
// prettier-ignore
export const enum WaitingLine {
  First = 0, // i32
  Queue = 4, // i32  0 in the last line, which takes the timers of any queue
  Size = 8,
}

/** A timer's handle is its index plus 1, with its generation above that. */
// prettier-ignore
export const enum TimerRecord {
  /**
   * i64, anyone by CAS. Armed: the deadline's low 39 bits, and the event's address / 64 in 25.
   * Otherwise the address is 0, and above it are a TimerState, and the generation or the expiry's stamp.
   */
  Word = 0,
  Era = 8,         // u16  setters, raised by CAS: the clock / 2^36 when last set, which restores the deadline's high bits
  Line = 10,       // u16  the lock's holder: 1 + the WaitingLine that it is in, or 0
  Generation = 12, // u8   whoever frees it
  Queue = 12,      // i32  whoever allocates it: the queue's address / 128, above the generation
  Value = 16,      // i32  the same; in a free timer, the next free one
  Changed = 20,    // i32  by CAS from 0: the next timer on Wheel.Changed, or StackEnd
  Slot = 24,       // i32  the lock's holder: the address of the WheelSlot that it is filed in, or 0
  Entry = 28,      // i32  the lock's holder: the address of its entry there
  Previous = 24,   // i32  in a WaitingLine, these two take their place
  Next = 28,       // i32
  /** So that none lies across two cache lines. */
  Size = 32,
  IndexBits = 24,
  EventBits = 25,
  StackEnd = 1,
}

export const enum TimerState {
  Free,
  Idle,
  Expired,
}

/** The bytes of a timeout event. The timer writes the first part when it expires, or hands the timeout back. */
// prettier-ignore
export const enum TimeoutBody {
  Timer = 0,   // i32  its handle
  Value = 4,   // i32
  Tick = 8,    // f64
  Wheel = 16,  // i32  the pool's address
  Serial = 20, // i32  the pool's, to tell that it still exists; 0 if the timeout was handed back, and so is not fresh
  Stamp = 24,  // i32
  Handle = 28, // i32  the timeout's own, which tells that the above is not left from an earlier life; 0 once set again
  // The event's owner writes the rest.
  Period = 32, // f64  in ticks; 0 unless periodic
  Origin = 40, // f64  the first deadline
  Count = 48,  // f64  periods from the first deadline to this one
  Missed = 56, // f64  periods skipped just before this one
  Size = 64,
}

export const enum SetMode {
  /** Against the pool's least and greatest timeout. */
  Checked,
  Unchecked,
  /** Unchecked, and only if the event is a fresh timeout of this timer. */
  Repeat,
}

/** What setting or cancelling returns instead of a handle or 0. */
export const enum TimerStatus {
  TooEarly = -1,
  TooLate = -2,
  NoEvent = -3,
  BadTimer = -4,
  Stale = -5,
}

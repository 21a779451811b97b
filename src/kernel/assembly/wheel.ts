// A hierarchical timer wheel (Varghese and Lauck). When a slot comes due, its timers expire or move to lower
// levels. slots.ts has the slots, and waiting.ts the timers that are due and find their queue full.
//
// One thread works the wheel at a time, and none waits to. Setters never touch it: timer.ts keeps every
// armed timer either on the Changed stack or filed no later than its deadline.
import { ArenaHeader, Block, ThreadEntry } from "../layout/arena";
import { EventHeader } from "../layout/event";
import { QueueHeader } from "../layout/queue";
import { RingEnd } from "../layout/ring";
import { EventKind, PoolHeader, Slab } from "../layout/slab";
import { Alarm, TimeoutBody, TimerRecord, TimerState, WaitingLine, Wheel, WheelSlot } from "../layout/timer";
import { keepPromise, noteVisit, promiseEnd, reserve } from "./queue";
import { wake } from "./signal";
import { file, firstSlot, freeChunks, linkOf, prefetch, sweep, takeOut, vacate, withdraw } from "./slots";
import { self } from "./thread";
import { deadlineOf, eventOf, NEVER, queueOf, unarmed } from "./timer-word";
import { join, leave, lineAt, lineOf, openLine } from "./waiting";

/** How soon a sleeper looks again at timers that wait for room. */
const BLOCKED_RETRY_NS: f64 = 1e6;
/** A slot with fewer timers than this has no misses worth overlapping. */
const FEWEST_PREFETCHED = 8;
/** The events of a slot with up to this many timers are still in the cache when the last of them expires. */
const MOST_PREFETCHED = 2048;

/** Files a timer where its word says, if anywhere. It ends a step that took the timer out. */
function refile(wheel: i32, timer: i32, word: i64): void {
  if (inline.always(eventOf(word)) != 0)
    inline.always(file(wheel, timer, inline.always(deadlineOf(timer, word))));
}

/** Files the changed timers anew, in the order in which they were changed. */
function fileChanged(wheel: i32): void {
  if (atomic.load<i32>(wheel, Wheel.Changed) == TimerRecord.StackEnd) return;
  store<i32>(wheel, atomic.xchg<i32>(wheel, TimerRecord.StackEnd, Wheel.Changed), Wheel.Taken);
  fileTaken(wheel);
}

/** Each turn of these loops is one step, but for its sweep. */
function fileTaken(wheel: i32): void {
  for (let timer: i32; (timer = load<i32>(wheel, Wheel.Taken)) != TimerRecord.StackEnd;) {
    store<i32>(wheel, load<i32>(timer, TimerRecord.Changed), Wheel.Taken);
    store<i32>(timer, load<i32>(wheel, Wheel.Filing), TimerRecord.Changed);
    store<i32>(wheel, timer, Wheel.Filing);
  }
  for (let timer: i32; (timer = load<i32>(wheel, Wheel.Filing)) != TimerRecord.StackEnd;) {
    // Cleared before the word is read, so that a later change puts it on the stack again.
    store<i32>(wheel, atomic.xchg<i32>(timer, 0, TimerRecord.Changed), Wheel.Filing);
    if (load<u16>(timer, TimerRecord.Line) != 0) inline.always(leave(wheel, timer));
    else if (load<i32>(timer, TimerRecord.Slot) != 0) inline.always(withdraw(wheel, timer));
    inline.always(refile(wheel, timer, atomic.load<i64>(timer, TimerRecord.Word)));

    if (load<i32>(wheel, Wheel.Sweeping) != 0) sweep(wheel);
  }
}

/** Expired events collect in the thread's PromiseEnd, for one queue at a time. */
function hasRoomIn(queue: i32, end: i32): bool {
  const promised = load<i32>(end, RingEnd.Promised);
  if (load<i32>(end, RingEnd.End) < promised && load<i32>(end, RingEnd.Ring) == queue + QueueHeader.Ring)
    return true;
  if (promised != 0) keepPromise();
  // A little more than others may fill, or a busy producer would keep timeouts out for ever.
  const extra = (load<i32>(queue, QueueHeader.Capacity) + 7) >> 3;
  return inline.always(reserve(queue, ThreadEntry.MostPromised, extra)) > 0;
}

export function isTimeout(event: i32): bool {
  return (
    load<i32>(load<i32>(load<i32>(event, EventHeader.Slab), Slab.Pool), PoolHeader.Kind) == EventKind.Timeout
  );
}

/** Takes a timer that is being visited out of its line if it `isWaiting`, and else out of the slot that is due. */
function remove(wheel: i32, timer: i32, isWaiting: bool): void {
  if (isWaiting) inline.always(leave(wheel, timer));
  else inline.always(takeOut(timer));
}

/**
 * Expires a timer that is due, and files anew one that is not. Returns false, having changed nothing, if it is due
 * and its queue is full, or if others wait for that queue and it is not one of them.
 */
function visit(wheel: i32, timer: i32, isWaiting: bool): bool {
  while (true) {
    const word = atomic.load<i64>(timer, TimerRecord.Word);
    const event = inline.always(eventOf(word));
    const deadline = inline.always(deadlineOf(timer, word));
    if (event == 0 || deadline > load<i64>(wheel, Wheel.Time)) {
      // One step.
      inline.always(remove(wheel, timer, isWaiting));
      if (event != 0) inline.always(file(wheel, timer, deadline));
      return true;
    }
    // Read before the CAS: after it, the timer may be freed and reused.
    const queue = queueOf(timer);
    const value = load<i32>(timer, TimerRecord.Value);
    const generation = <i32>load<u8>(timer, TimerRecord.Generation);
    const end = promiseEnd();
    if (!isWaiting && load<i64>(wheel, Wheel.Waiting) != 0 && lineOf(wheel, queue) >= 0) return false;
    if (!inline.always(hasRoomIn(queue, end))) return false;
    const stamp = load<i32>(wheel, Wheel.Stamp) + 1;
    const staged = load<i32>(end, RingEnd.End);
    const place = end + RingEnd.Staged + (staged << 2);

    // One step, to the end: out of the timer, into the PromiseEnd.
    if (atomic.cmpxchg<i64>(timer, word, unarmed(TimerState.Expired, stamp), TimerRecord.Word) != word)
      continue;
    store<i32>(place, load<i32>(event, EventHeader.Tag));
    store<i32>(end, staged + 1, RingEnd.End);
    store<i32>(wheel, stamp, Wheel.Stamp);
    inline.always(remove(wheel, timer, isWaiting));
    if (!inline.always(isTimeout(event))) return true;
    const body = load<i32>(event, EventHeader.Data);
    const index = <u32>(timer - wheel - Wheel.Timers) / TimerRecord.Size;
    store<i32>(body, (generation << TimerRecord.IndexBits) | (index + 1), TimeoutBody.Timer);
    store<i32>(body, value, TimeoutBody.Value);
    store<f64>(body, <f64>deadline, TimeoutBody.Tick);
    store<i32>(body, wheel, TimeoutBody.Wheel);
    store<i32>(body, load<i32>(wheel - Block.Body, Block.Serial), TimeoutBody.Serial);
    store<i32>(body, stamp, TimeoutBody.Stamp);
    store<i32>(body, load<i32>(place), TimeoutBody.Handle);
    return true;
  }
}

function waitForRoom(wheel: i32, timer: i32): void {
  const index = openLine(wheel, queueOf(timer));
  // One step.
  inline.always(takeOut(timer));
  inline.always(join(wheel, timer, index));
}

/** Where all wait for one queue, the first that does not fit speaks for the rest. */
function retryWaiting(wheel: i32): void {
  for (let bits = load<i64>(wheel, Wheel.Waiting); bits != 0; bits &= bits - 1) {
    const line = lineAt(wheel, <i32>ctz(bits));
    let timer = load<i32>(line, WaitingLine.First);
    for (const last = load<i32>(timer, TimerRecord.Previous); ;) {
      const next = load<i32>(timer, TimerRecord.Next);
      const isStuck = !inline.always(visit(wheel, timer, true));
      if ((isStuck && load<i32>(line, WaitingLine.Queue) != 0) || timer == last) break;
      timer = next;
    }
  }
}

function expireUpTo(wheel: i32, now: i64): void {
  if (load<i64>(wheel, Wheel.Waiting) != 0) retryWaiting(wheel);
  for (let slot: i32; (slot = inline.always(firstSlot(wheel))) != 0;) {
    if (load<i64>(slot, WheelSlot.Earliest) > now) break;
    // One step.
    store<i64>(wheel, load<i64>(slot, WheelSlot.Earliest), Wheel.Time);
    store<i32>(wheel, slot, Wheel.Emptying);

    inline.always(emptySlot(wheel, slot));
  }
  inline.always(keepPromise());
}

/** Visits a slot's timers, a chunk at a time. Each leaves a hole, so whoever takes over can start the chunk again. */
function emptySlot(wheel: i32, slot: i32): void {
  const count = load<i32>(slot, WheelSlot.Count);
  const end = load<i32>(slot, WheelSlot.End);
  while (true) {
    const chunk = load<i32>(slot, WheelSlot.First);
    const link = inline.always(linkOf(wheel, chunk));
    const isLast = link == inline.always(linkOf(wheel, end));
    const stop = isLast ? end : link;
    if (count >= FEWEST_PREFETCHED) prefetch(chunk, stop, count <= MOST_PREFETCHED || isLowest(wheel, slot));
    for (let entry = chunk; entry < stop; entry += 4) {
      const timer = load<i32>(entry);
      if (timer != 0 && !inline.always(visit(wheel, timer, false))) waitForRoom(wheel, timer);
    }
    if (isLast) break;
    // One step.
    store<i32>(slot, load<i32>(link), WheelSlot.First);
    inline.always(freeChunks(wheel, chunk, chunk));
  }
  // One step.
  inline.always(vacate(wheel, slot));
  store<i32>(wheel, 0, Wheel.Emptying);
}

/** Whether a slot is for a single tick. */
function isLowest(wheel: i32, slot: i32): bool {
  return slot < load<i32>(wheel, Wheel.Slots) + (WheelSlot.Size << load<i32>(wheel, Wheel.DigitBits));
}

/** Carries on from wherever the lock's holder was stopped. Its PromiseEnd must be empty. */
export function resumeWork(alarm: i32, wheel: i32): void {
  sweep(wheel);
  fileTaken(wheel);
  const slot = load<i32>(wheel, Wheel.Emptying);
  if (slot != 0) emptySlot(wheel, slot);
  work(alarm, wheel);
}

export function lowerDue(alarm: i32, tick: i64): void {
  for (let due = atomic.load<i64>(alarm, Alarm.Due); tick < due; due = atomic.load<i64>(alarm, Alarm.Due)) {
    if (atomic.cmpxchg<i64>(alarm, due, tick, Alarm.Due) != due) continue;
    // Once is enough: whoever raises it again has filed the timer, or is about to.
    wake(ArenaHeader.AlarmMoved);
    return;
  }
}

export function wheelClock(wheel: i32, tick: f64): void {
  const to = <i64>tick;
  for (let clock: i64; (clock = atomic.load<i64>(wheel, Wheel.Clock)) < to;)
    atomic.cmpxchg<i64>(wheel, clock, to, Wheel.Clock);
}

function earliest(wheel: i32): i64 {
  const slot = inline.always(firstSlot(wheel));
  return slot != 0 ? load<i64>(slot, WheelSlot.Earliest) : NEVER;
}

function work(alarm: i32, wheel: i32): i32 {
  const before = load<i32>(wheel, Wheel.Stamp);
  inline.always(fileChanged(wheel));
  inline.always(expireUpTo(wheel, atomic.load<i64>(wheel, Wheel.Clock)));
  // A setter pushes and then lowers Due; this raises Due and then looks at the stack once more.
  const due = inline.always(earliest(wheel));
  const blocked = load<i64>(wheel, Wheel.Waiting) != 0 ? 1 : 0;
  const wasBlocked = load<i32>(alarm, Alarm.Blocked);
  if (blocked != wasBlocked) atomic.store<i32>(alarm, blocked, Alarm.Blocked);
  if (atomic.xchg<i64>(alarm, due, Alarm.Due) > due || blocked > wasBlocked) wake(ArenaHeader.AlarmMoved);
  if (atomic.load<i32>(wheel, Wheel.Changed) != TimerRecord.StackEnd) fileAndLower(alarm, wheel);
  return load<i32>(wheel, Wheel.Stamp) - before;
}

function fileAndLower(alarm: i32, wheel: i32): void {
  fileChanged(wheel);
  lowerDue(alarm, earliest(wheel));
}

/** `nanoseconds` is the monotonic clock's reading, or negative to leave the pool's clock as it is. */
export function wheelExpire(alarm: i32, nanoseconds: f64): i32 {
  let expired = 0;
  inline.always(noteVisit());
  while (atomic.cmpxchg<i32>(alarm, 0, self, Alarm.Lock) == 0) {
    const wheel = atomic.load<i32>(alarm, Alarm.Pool);
    const owner = load<i32>(alarm, Alarm.Owner);
    const resolution = load<f64>(alarm, Alarm.Resolution);
    let again = false;
    if (wheel != 0 && (owner == 0 || owner == self)) {
      if (resolution > 0 && nanoseconds >= 0) wheelClock(wheel, floor(nanoseconds / resolution));
      expired += work(alarm, wheel);
      again = resolution == 0;
    }
    atomic.store<i32>(alarm, 0, Alarm.Lock);
    // A manual clock may have been moved by a thread that found the lock taken, and has gone.
    if (!again || atomic.load<i64>(alarm, Alarm.Due) > atomic.load<i64>(wheel, Wheel.Clock)) break;
  }
  inline.always(noteVisit());
  return expired;
}

export function wheelAdvance(wheel: i32, tick: f64): i32 {
  inline.always(wheelClock(wheel, tick));
  return inline.always(wheelExpire(load<i32>(wheel, Wheel.Alarm), -1));
}

/** Expires what a manual clock has passed already. Whoever moved it may have found the lock taken, or the timer not yet set. */
export function catchUp(alarm: i32, wheel: i32): void {
  if (load<f64>(alarm, Alarm.Resolution) != 0) return;
  if (atomic.load<i64>(alarm, Alarm.Due) <= atomic.load<i64>(wheel, Wheel.Clock)) wheelExpire(alarm, -1);
}

export function tryFileChanged(alarm: i32, wheel: i32): void {
  if (atomic.cmpxchg<i32>(alarm, 0, self, Alarm.Lock) != 0) return;
  fileAndLower(alarm, wheel);
  atomic.store<i32>(alarm, 0, Alarm.Lock);
}

/** When, on the monotonic clock, this thread should next call `wheelExpire`. */
function alarmTime(alarm: i32, nanoseconds: f64): f64 {
  if (atomic.load<i32>(alarm, Alarm.Pool) == 0) return Infinity;
  const owner = load<i32>(alarm, Alarm.Owner);
  if (owner != 0 && owner != self) return Infinity;
  const due = atomic.load<i64>(alarm, Alarm.Due);
  const resolution = load<f64>(alarm, Alarm.Resolution);
  const time = due != NEVER && resolution > 0 ? <f64>due * resolution : Infinity;
  return atomic.load<i32>(alarm, Alarm.Blocked) != 0 ? min(time, nanoseconds + BLOCKED_RETRY_NS) : time;
}

function alarmAt(index: i32): i32 {
  return ArenaHeader.Alarms + index * Alarm.Size;
}

export function alarmsTime(nanoseconds: f64): f64 {
  let time: f64 = Infinity;
  for (let i = atomic.load<i32>(ArenaHeader.AlarmCount) - 1; i >= 0; i--)
    time = min(time, alarmTime(alarmAt(i), nanoseconds));
  return time;
}

export function alarmsSet(): bool {
  for (let i = atomic.load<i32>(ArenaHeader.AlarmCount) - 1; i >= 0; i--) {
    if (inline.always(alarmTime(alarmAt(i), 0)) != Infinity) return true;
  }
  return false;
}

export function alarmsRun(nanoseconds: f64): void {
  for (let i = 0; i < atomic.load<i32>(ArenaHeader.AlarmCount); i++) {
    // With this, timers that wait for room count as due.
    if (alarmTime(alarmAt(i), -Infinity) <= nanoseconds) wheelExpire(alarmAt(i), nanoseconds);
  }
}

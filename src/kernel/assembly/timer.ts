// Allocating, setting and cancelling timers. Each change to a timer is one CAS on its word, so of all
// who race for an event, expiry included, exactly one gets it.
//
// Putting a deadline off leaves the wheel alone: the timer is filed anew when its old slot comes due.
// Any other change pushes it onto a stack, for whoever next works the wheel.
import { Block, ThreadEntry } from "../layout/arena";
import { EventHeader, Owner } from "../layout/event";
import { QueueHeader } from "../layout/queue";
import {
  SetMode,
  TimeoutBody,
  TimerRecord,
  TimerState,
  TimerStatus,
  TimerWork,
  Wheel,
} from "../layout/timer";
import { keepPrefetched } from "./slots";
import { addressMask, self, threadEntry } from "./thread";
import { armed, deadlineOf, ERA_SHIFT, eventOf, queueOf, unarmed } from "./timer-word";
import { catchUp, isTimeout, lowerDue, tryFileChanged } from "./wheel";

const INDEX = (1 << TimerRecord.IndexBits) - 1;
const GENERATION = i32.MAX_VALUE >> TimerRecord.IndexBits;
const ONE_CHANGE: i64 = 1 << 32;
/** After this many pushes a setter files them itself, so that no expiry finds a long stack. */
const CHANGES_PER_FILING = 64;

/** The record that a handle names, or 0. */
function recordOf(wheel: i32, handle: i32): i32 {
  const index = (handle & INDEX) - 1;
  return <u32>index < load<u32>(wheel, Wheel.Capacity) ? wheel + Wheel.Timers + index * TimerRecord.Size : 0;
}

/** Read the word first: a timer that is freed and reused after that has another. */
function isLive(timer: i32, handle: i32, word: i64): bool {
  return word != 0 && <i32>atomic.load<u8>(timer, TimerRecord.Generation) == handle >> TimerRecord.IndexBits;
}

/** Ends a step that took an unused record, and returns its handle. */
function setUp(wheel: i32, timer: i32, queue: i32, value: i32): i32 {
  const generation = <i32>load<u8>(timer, TimerRecord.Generation);
  store<i32>(timer, (queue << 1) | generation, TimerRecord.Queue);
  store<i32>(timer, value, TimerRecord.Value);
  inline.always(setOwner(wheel, timer, self));
  atomic.add<i32>(queue, 1, QueueHeader.Feeders);
  atomic.add<i32>(wheel, 1, Wheel.InUse);
  atomic.store<i64>(timer, inline.always(unarmed(TimerState.Idle, generation)), TimerRecord.Word);
  return (generation << TimerRecord.IndexBits) | ((timer - wheel - Wheel.Timers) / TimerRecord.Size + 1);
}

function setOwner(wheel: i32, timer: i32, owner: i32): void {
  const owners = load<i32>(wheel, Wheel.Owners);
  if (owners != 0) store<u8>(owners + (timer - wheel - Wheel.Timers) / TimerRecord.Size, owner);
}

export function timerAlloc(wheel: i32, queue: i32, value: i32): i32 {
  while (true) {
    // Read first: once all are carved, an empty stack means that all are in use.
    const carved = atomic.load<i32>(wheel, Wheel.Carved);
    const top = atomic.load<i64>(wheel, Wheel.Free);
    const timer = <i32>top != 0 ? <i32>top : recordOf(wheel, carved + 1);
    if (timer == 0) return 0;
    const below = ((top & -ONE_CHANGE) + ONE_CHANGE) | load<u32>(timer, TimerRecord.Value);
    // One step.
    const isTaken =
      <i32>top != 0
        ? atomic.cmpxchg<i64>(wheel, top, below, Wheel.Free) == top
        : atomic.cmpxchg<i32>(wheel, carved, carved + 1, Wheel.Carved) == carved;
    if (isTaken) return inline.always(setUp(wheel, timer, queue, value));
  }
}

/** Ends a step that changed a timer's word, so that whoever reclaims this thread can do the rest. */
function beginWork(wheel: i32, timer: i32): i32 {
  const work = inline.always(threadEntry(self)) + ThreadEntry.Timer;
  store<i32>(work, timer, TimerWork.Timer);
  store<i32>(work, load<i32>(wheel - Block.Body, Block.Serial), TimerWork.Serial);
  return work;
}

export function pushFree(wheel: i32, work: i32): void {
  const timer = load<i32>(work, TimerWork.Timer);
  let top: i64;
  do {
    top = atomic.load<i64>(wheel, Wheel.Free);
    store<i32>(timer, <i32>top, TimerRecord.Value);
    // One step.
  } while (atomic.cmpxchg<i64>(wheel, top, ((top & -ONE_CHANGE) + ONE_CHANGE) | timer, Wheel.Free) != top);
  store<i32>(work, 0, TimerWork.Freeing);
  atomic.sub<i32>(wheel, 1, Wheel.InUse);
}

/** `wasPushing` is for a thread that died with the timer marked as changed, and not yet on the stack. */
export function noteChange(wheel: i32, timer: i32, work: i32, wasPushing: bool): void {
  const alarm = load<i32>(wheel, Wheel.Alarm);
  // One step.
  const pushes = atomic.cmpxchg<i32>(timer, 0, TimerRecord.StackEnd, TimerRecord.Changed) == 0 || wasPushing;
  if (pushes) store<i32>(work, 1, TimerWork.Pushing);

  if (pushes) {
    let top: i32;
    do {
      top = atomic.load<i32>(wheel, Wheel.Changed);
      store<i32>(timer, top, TimerRecord.Changed);
      // One step.
    } while (atomic.cmpxchg<i32>(wheel, top, timer, Wheel.Changed) != top);
    store<i32>(work, 0, TimerWork.Pushing);
  }
  // Read again, since a setter that found the timer already on its way to the stack relies on this one.
  const word = atomic.load<i64>(timer, TimerRecord.Word);
  if (inline.always(eventOf(word)) != 0)
    inline.always(lowerDue(alarm, inline.always(deadlineOf(timer, word))));
  if (pushes) {
    const changes = load<i32>(wheel, Wheel.Changes) + 1;
    store<i32>(wheel, changes, Wheel.Changes);
    if ((changes & (CHANGES_PER_FILING - 1)) == 0) tryFileChanged(alarm, wheel);
  }
  inline.always(catchUp(alarm, wheel));
}

/** Makes the event that a word held this thread's, and returns its handle, or 0. */
function takeEvent(word: i64): i32 {
  const event = inline.always(eventOf(word));
  if (event == 0) return 0;
  store<i32>(event, self, EventHeader.Owner);
  return load<i32>(event, EventHeader.Tag);
}

/**
 * Has a timeout that was taken out of a timer's `word` tell of that timer, as one that expired does. Read `value`
 * before the CAS that takes it: after that, the timer may be freed and reused. It can be part of a step.
 */
function describeHandedBack(timer: i32, handle: i32, word: i64, value: i32): void {
  const event = inline.always(eventOf(word));
  if (!inline.always(isTimeout(event))) return;
  const body = load<i32>(event, EventHeader.Data);
  store<i32>(body, handle, TimeoutBody.Timer);
  store<i32>(body, value, TimeoutBody.Value);
  store<f64>(body, <f64>inline.always(deadlineOf(timer, word)), TimeoutBody.Tick);
  store<i32>(body, 0, TimeoutBody.Serial);
  store<i32>(body, load<i32>(event, EventHeader.Tag), TimeoutBody.Handle);
}

/** What a setter writes in a timeout before it gives it away, and so puts back if it does not. */
function label(body: i32, period: f64, handle: i32): void {
  store<f64>(body, period, TimeoutBody.Period);
  store<i32>(body, handle, TimeoutBody.Handle);
}

function checkDistance(wheel: i32, ticks: i64): i32 {
  if (ticks < load<i64>(wheel, Wheel.MinTimeout)) return TimerStatus.TooEarly;
  return ticks > load<i64>(wheel, Wheel.MaxTimeout) ? TimerStatus.TooLate : 0;
}

export function timerSet(wheel: i32, handle: i32, at: f64, given: i32, mode: i32, period: f64): i32 {
  // A restart gets a copy of its own, from which the compiler drops all that deals with events.
  if (given == 0) return inline.always(setTimer(wheel, handle, at, 0, mode, 0));
  return inline.always(setTimer(wheel, handle, at, given & addressMask, mode, period));
}

function setTimer(wheel: i32, handle: i32, at: f64, event: i32, mode: i32, period: f64): i32 {
  const timer = inline.always(recordOf(wheel, handle));
  if (timer == 0 || !inline.always(isLive(timer, handle, atomic.load<i64>(timer, TimerRecord.Word))))
    return TimerStatus.BadTimer;
  const tick = <i64>at;
  const clock = atomic.load<i64>(wheel, Wheel.Clock);
  const refusal = mode == SetMode.Checked ? inline.always(checkDistance(wheel, tick - clock)) : 0;
  if (refusal != 0) return refusal;
  const era = <i32>(clock >> ERA_SHIFT);
  const body = event != 0 && inline.always(isTimeout(event)) ? load<i32>(event, EventHeader.Data) : 0;
  const oldPeriod = body != 0 ? load<f64>(body, TimeoutBody.Period) : 0;
  const oldHandle = body != 0 ? load<i32>(body, TimeoutBody.Handle) : 0;
  let isComparable = true;
  while (true) {
    const word = atomic.load<i64>(timer, TimerRecord.Word);
    if (!inline.always(isLive(timer, handle, word))) return TimerStatus.BadTimer;
    const held = inline.always(eventOf(word));
    if (event == 0 && held == 0) return TimerStatus.NoEvent;
    if (
      mode == SetMode.Repeat &&
      word != unarmed(TimerState.Expired, load<i32>(load<i32>(event, EventHeader.Data), TimeoutBody.Stamp))
    )
      return TimerStatus.Stale;
    const oldEra = <i32>atomic.load<u16>(timer, TimerRecord.Era);
    if (oldEra < era) {
      atomic.cmpxchg<u16>(timer, <u16>oldEra, <u16>era, TimerRecord.Era);
      // The old deadline may no longer read right, so it cannot be compared with the new one.
      isComparable = false;
      continue;
    }
    const isPutOff = isComparable && held != 0 && tick >= inline.always(deadlineOf(timer, word));
    const value = load<i32>(timer, TimerRecord.Value);

    // One step: the new event in, the old one out.
    if (body != 0) inline.always(label(body, period, 0));
    if (event != 0) store<i32>(event, Owner.Queued, EventHeader.Owner);
    if (
      atomic.cmpxchg<i64>(
        timer,
        word,
        inline.always(armed(tick, event != 0 ? event : held)),
        TimerRecord.Word,
      ) != word
    ) {
      if (event != 0) store<i32>(event, self, EventHeader.Owner);
      if (body != 0) inline.always(label(body, oldPeriod, oldHandle));
      continue;
    }
    const replaced = event != 0 ? inline.always(takeEvent(word)) : 0;
    if (replaced != 0) inline.always(describeHandedBack(timer, handle, word, value));
    if (!isPutOff) inline.always(noteChange(wheel, timer, inline.always(beginWork(wheel, timer)), false));
    return replaced;
  }
}

/** The common case of `timerSet`, and nothing else. */
function tryPutOff(wheel: i32, handle: i32, tick: i64, era: i32): bool {
  const timer = recordOf(wheel, handle);
  if (timer == 0) return false;
  const word = atomic.load<i64>(timer, TimerRecord.Word);
  const event = eventOf(word);
  if (event == 0 || !isLive(timer, handle, word) || <i32>atomic.load<u16>(timer, TimerRecord.Era) < era)
    return false;
  return (
    tick >= deadlineOf(timer, word) &&
    atomic.cmpxchg<i64>(timer, word, armed(tick, event), TimerRecord.Word) == word
  );
}

export function timersMove(wheel: i32, list: i32, count: i32, at: f64): i32 {
  // Each CAS waits for its cache line. Loading them all first lets the misses overlap.
  let sum: i64 = 0;
  const records = wheel + Wheel.Timers - TimerRecord.Size;
  const capacity = load<i32>(wheel, Wheel.Capacity);
  for (let i = 0; i < count; i++) {
    sum += load<i64>(
      records + min(load<i32>(list + (i << 2)) & INDEX, capacity) * TimerRecord.Size,
      TimerRecord.Word,
    );
  }
  keepPrefetched(sum);
  const tick = <i64>at;
  const clock = atomic.load<i64>(wheel, Wheel.Clock);
  if (checkDistance(wheel, tick - clock) != 0) return 0;
  const era = <i32>(clock >> ERA_SHIFT);
  for (let i = 0; i < count; i++) {
    const handle = load<i32>(list + (i << 2));
    if (
      !inline.always(tryPutOff(wheel, handle, tick, era)) &&
      timerSet(wheel, handle, at, 0, SetMode.Unchecked, 0) < 0
    )
      return i;
  }
  return count;
}

export function timerCancel(wheel: i32, handle: i32, andFree: bool): i32 {
  const timer = recordOf(wheel, handle);
  const generation = handle >> TimerRecord.IndexBits;
  while (timer != 0) {
    const word = atomic.load<i64>(timer, TimerRecord.Word);
    if (!isLive(timer, handle, word)) break;
    const value = load<i32>(timer, TimerRecord.Value);
    const next = andFree ? 0 : unarmed(TimerState.Idle, generation);
    // One step.
    if (atomic.cmpxchg<i64>(timer, word, next, TimerRecord.Word) != word) continue;
    const event = inline.always(takeEvent(word));
    const work = inline.always(beginWork(wheel, timer));
    if (andFree) {
      atomic.store<u8>(timer, (generation + 1) & GENERATION, TimerRecord.Generation);
      atomic.sub<i32>(inline.always(queueOf(timer)), 1, QueueHeader.Feeders);
      inline.always(setOwner(wheel, timer, 0));
      store<i32>(work, 1, TimerWork.Freeing);
    }

    if (event != 0) noteChange(wheel, timer, work, false);
    if (andFree) pushFree(wheel, work);
    if (event != 0) inline.always(describeHandedBack(timer, handle, word, value));
    return event;
  }
  return TimerStatus.BadTimer;
}

export function timerIsFresh(wheel: i32, handle: i32, stamp: i32): bool {
  const timer = recordOf(wheel, handle);
  return timer != 0 && atomic.load<i64>(timer, TimerRecord.Word) == unarmed(TimerState.Expired, stamp);
}

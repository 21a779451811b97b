// The slots of a timer wheel. A timer is filed by the highest digit in which its deadline differs from the wheel's
// time, and two bitmaps lead straight to the first slot that has any, so a jump of the clock costs nothing.
//
// A slot is an array, and not a list through its timers, so that the cache misses of many timers can overlap. Taking
// one out leaves a hole. Once a slot has more holes than timers, a sweep closes them up, and each further timer that is
// taken out pays for a few steps of it. The sweep ends before a quarter of the timers have gone, so a slot never has
// more than 8/3 entries for each timer, and the pool's chunks cannot run out.
//
// Only the holder of the wheel's lock calls these. Those without a loop are made to be inlined into a step.
import { EventHeader } from "../layout/event";
import { TimerRecord, Wheel, WheelShape, WheelSlot } from "../layout/timer";
import { arenaSize } from "./thread";
import { eventOf } from "./timer-word";

const SWEEP_STEPS = 8;

/** Where loads that only fetch ahead leave their sum, so that they are not optimised away. */
export let prefetched: i64 = 0;

export function keepPrefetched(sum: i64): void {
  prefetched = sum;
}

/** The address of the last word of the chunk that `address` lies in, which links it to the next. */
export function linkOf(wheel: i32, address: i32): i32 {
  return address | (load<i32>(wheel, Wheel.ChunkSize) - 4);
}

function takeChunk(wheel: i32): i32 {
  const free = load<i32>(wheel, Wheel.FreeChunk);
  if (free != 0) {
    store<i32>(wheel, load<i32>(inline.always(linkOf(wheel, free))), Wheel.FreeChunk);
    return free;
  }
  const chunk = load<i32>(wheel, Wheel.NewChunk);
  store<i32>(wheel, chunk + load<i32>(wheel, Wheel.ChunkSize), Wheel.NewChunk);
  return chunk;
}

/** Frees a list of chunks, from `first` to the one that `last` lies in. */
export function freeChunks(wheel: i32, first: i32, last: i32): void {
  store<i32>(inline.always(linkOf(wheel, last)), load<i32>(wheel, Wheel.FreeChunk));
  store<i32>(wheel, first, Wheel.FreeChunk);
}

function occupancy(wheel: i32, word: i32): i32 {
  return wheel + Wheel.Occupied + (word << 3);
}

/** The slot with the earliest timers, or 0. */
export function firstSlot(wheel: i32): i32 {
  const summary = load<i32>(wheel, Wheel.Summary);
  if (summary == 0) return 0;
  const word = ctz(summary);
  const index = (word << 6) + <i32>ctz(load<i64>(inline.always(occupancy(wheel, word))));
  return load<i32>(wheel, Wheel.Slots) + index * WheelSlot.Size;
}

/** The index of the slot for `tick`, in a wheel whose digits have so many bits. */
function indexOf(tick: i64, time: i64, bits: u32): i32 {
  const level = (63 - <u32>clz((tick ^ time) | 1)) / bits;
  return (level << bits) + ((<i32>(tick >> (level * bits))) & ((1 << bits) - 1));
}

/** Files a timer that is in no slot or line. */
export function file(wheel: i32, timer: i32, deadline: i64): void {
  const time = load<i64>(wheel, Wheel.Time);
  const tick = max(deadline, time);
  const index =
    load<i32>(wheel, Wheel.DigitBits) == WheelShape.WideDigit
      ? inline.always(indexOf(tick << WheelShape.WideSkew, time << WheelShape.WideSkew, WheelShape.WideDigit))
      : inline.always(indexOf(tick, time, WheelShape.NarrowDigit));
  const slot = load<i32>(wheel, Wheel.Slots) + index * WheelSlot.Size;
  const count = load<i32>(slot, WheelSlot.Count);
  let earliest = min(tick, load<i64>(slot, WheelSlot.Earliest));
  let entry = load<i32>(slot, WheelSlot.End);
  if (entry == 0) {
    const word = inline.always(occupancy(wheel, index >> 6));
    store<i64>(word, load<i64>(word) | ((<i64>1) << index));
    store<i32>(wheel, load<i32>(wheel, Wheel.Summary) | (1 << (index >> 6)), Wheel.Summary);
    earliest = tick;
    entry = inline.always(takeChunk(wheel));
    store<i32>(slot, entry, WheelSlot.First);
  } else if (entry == inline.always(linkOf(wheel, entry))) {
    const chunk = inline.always(takeChunk(wheel));
    store<i32>(entry, chunk);
    entry = chunk;
  }
  store<i64>(slot, earliest, WheelSlot.Earliest);
  store<i32>(entry, timer);
  store<i32>(slot, entry + 4, WheelSlot.End);
  store<i32>(slot, count + 1, WheelSlot.Count);
  store<i32>(timer, slot, TimerRecord.Slot);
  store<i32>(timer, entry, TimerRecord.Entry);
}

/** Ends a slot whose timers have all been taken out. */
export function vacate(wheel: i32, slot: i32): void {
  inline.always(freeChunks(wheel, load<i32>(slot, WheelSlot.First), load<i32>(slot, WheelSlot.End)));
  store<i32>(slot, 0, WheelSlot.End);
  store<i64>(slot, 0, WheelSlot.Count); // and Holes
  store<i32>(slot, 0, WheelSlot.SweepAt);
  const index = <u32>(slot - load<i32>(wheel, Wheel.Slots)) / WheelSlot.Size;
  const word = inline.always(occupancy(wheel, index >> 6));
  const others = load<i64>(word) & ~((<i64>1) << index);
  store<i64>(word, others);
  store<i32>(wheel, load<i32>(wheel, Wheel.Summary) ^ ((<i32>(others == 0)) << (index >> 6)), Wheel.Summary);
}

/** Takes a timer out of a slot that is being emptied, whose counts no longer matter. */
export function takeOut(timer: i32): void {
  store<i32>(load<i32>(timer, TimerRecord.Entry), 0);
  store<i32>(timer, 0, TimerRecord.Slot);
}

/** Takes a timer out of its slot before that is due. `sweep` must follow the step. */
export function withdraw(wheel: i32, timer: i32): void {
  const slot = load<i32>(timer, TimerRecord.Slot);
  const count = load<i32>(slot, WheelSlot.Count) - 1;
  const holes = load<i32>(slot, WheelSlot.Holes) + 1;
  inline.always(takeOut(timer));
  store<i32>(slot, count, WheelSlot.Count);
  store<i32>(slot, holes, WheelSlot.Holes);
  if (count == 0) inline.always(vacate(wheel, slot));
  else if (holes > count || load<i32>(slot, WheelSlot.SweepAt) != 0) store<i32>(wheel, slot, Wheel.Sweeping);
}

/** Does the steps that a slot's sweep is owed. Each moves one entry towards the front, or passes a hole. */
export function sweep(wheel: i32): void {
  const slot = load<i32>(wheel, Wheel.Sweeping);
  if (slot == 0) return;
  if (load<i32>(slot, WheelSlot.SweepAt) == 0) {
    store<i32>(slot, load<i32>(slot, WheelSlot.First), WheelSlot.SweepAt);
    store<i32>(slot, load<i32>(slot, WheelSlot.First), WheelSlot.SweptTo);
  }
  for (let steps = 0; steps < SWEEP_STEPS && inline.always(sweepOne(wheel, slot)); steps++);
  store<i32>(wheel, 0, Wheel.Sweeping);
}

/** The entry at `address`, which may be the link that leads to it. */
function entryAt(wheel: i32, address: i32): i32 {
  return address == inline.always(linkOf(wheel, address)) ? load<i32>(address) : address;
}

/** One step. Returns false if that has ended the sweep. */
function sweepOne(wheel: i32, slot: i32): bool {
  const from = inline.always(entryAt(wheel, load<i32>(slot, WheelSlot.SweepAt)));
  const timer = load<i32>(from);
  if (timer == 0) {
    store<i32>(slot, load<i32>(slot, WheelSlot.Holes) - 1, WheelSlot.Holes);
  } else {
    const to = inline.always(entryAt(wheel, load<i32>(slot, WheelSlot.SweptTo)));
    store<i32>(from, 0);
    store<i32>(to, timer);
    store<i32>(timer, to, TimerRecord.Entry);
    store<i32>(slot, to + 4, WheelSlot.SweptTo);
  }
  const goesOn = from + 4 != load<i32>(slot, WheelSlot.End);
  store<i32>(slot, goesOn ? from + 4 : 0, WheelSlot.SweepAt);
  if (goesOn) return true;
  const end = load<i32>(slot, WheelSlot.SweptTo);
  const link = inline.always(linkOf(wheel, end));
  if (link != inline.always(linkOf(wheel, from))) inline.always(freeChunks(wheel, load<i32>(link), from));
  store<i32>(slot, end, WheelSlot.End);
  return false;
}

/**
 * Loads the timers of the entries from `first` to `end`, and their events if `withEvents`. These loads do not wait
 * for each other, as those of the visits that follow would. What they read, also through a hole, is not used.
 */
export function prefetch(first: i32, end: i32, withEvents: bool): void {
  let sum: i64 = 0;
  for (let entry = first; entry < end; entry += 4) sum += load<i64>(load<i32>(entry), TimerRecord.Word);
  const lastEvent = arenaSize - 2 * EventHeader.Size;
  for (let entry = first; withEvents && entry < end; entry += 4) {
    const event = min<u32>(inline.always(eventOf(load<i64>(load<i32>(entry), TimerRecord.Word))), lastEvent);
    // A timeout's body follows its header, unless its pool has a user area.
    sum += load<i64>(event) + load<i64>(event, EventHeader.Size);
  }
  prefetched = sum;
}

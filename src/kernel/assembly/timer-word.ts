// The 64-bit word that is all of a timer's state that threads race for. layout/timer.ts describes it.
import { TimerRecord } from "../layout/timer";

const EVENT_BITS: i64 = TimerRecord.EventBits;
const STATE_BITS: i64 = 2;
/** Deadlines lie within 2^37 ticks of the clock, and the clock within 2^36 of its era, so 39 signed bits reach them. */
export const ERA_SHIFT: i64 = 36;
export const NEVER: i64 = i64.MAX_VALUE;

export function armed(tick: i64, event: i32): i64 {
  return (tick << EVENT_BITS) | (event >> 6);
}

export function unarmed(state: i32, detail: i32): i64 {
  return (((<i64>(<u32>detail)) << STATE_BITS) | state) << EVENT_BITS;
}

/** The address of the event held, or 0. */
export function eventOf(word: i64): i32 {
  return ((<i32>word) & ((1 << (<i32>EVENT_BITS)) - 1)) << 6;
}

/** The deadline of an armed word. Read the word first: setters raise the era before they change it. */
export function deadlineOf(timer: i32, word: i64): i64 {
  const base = (<i64>atomic.load<u16>(timer, TimerRecord.Era)) << ERA_SHIFT;
  return base + ((word - (base << EVENT_BITS)) >> EVENT_BITS);
}

export function queueOf(timer: i32): i32 {
  return (load<i32>(timer, TimerRecord.Queue) >>> 8) << 7;
}

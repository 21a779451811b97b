// The lines in which timers that are due wait for room in their queues, one for each queue that is full.
// Only the holder of the wheel's lock calls these. `join` and `leave` are made to be inlined into a step.
import { TimerRecord, WaitingLine, Wheel } from "../layout/timer";

/** The line for the queues that find all others taken. */
const OVERFLOW = 63;

export function lineAt(wheel: i32, index: i32): i32 {
  return wheel + Wheel.Lines + index * WaitingLine.Size;
}

/** The line in which timers wait for `queue`, or -1. */
export function lineOf(wheel: i32, queue: i32): i32 {
  for (let bits = load<i64>(wheel, Wheel.Waiting); bits != 0; bits &= bits - 1) {
    if (load<i32>(lineAt(wheel, <i32>ctz(bits)), WaitingLine.Queue) == queue) return <i32>ctz(bits);
  }
  return -1;
}

/** The line for a timer that has to wait for `queue`. */
export function openLine(wheel: i32, queue: i32): i32 {
  const index = lineOf(wheel, queue);
  if (index >= 0) return index;
  const free = min(<i32>ctz(~load<i64>(wheel, Wheel.Waiting)), OVERFLOW);
  store<i32>(lineAt(wheel, free), free == OVERFLOW ? 0 : queue, WaitingLine.Queue);
  return free;
}

export function join(wheel: i32, timer: i32, index: i32): void {
  const line = inline.always(lineAt(wheel, index));
  const first = load<i32>(line, WaitingLine.First);
  const last = first != 0 ? load<i32>(first, TimerRecord.Previous) : timer;
  const next = first != 0 ? first : timer;
  store<u16>(timer, index + 1, TimerRecord.Line);
  store<i32>(timer, last, TimerRecord.Previous);
  store<i32>(timer, next, TimerRecord.Next);
  store<i32>(last, timer, TimerRecord.Next);
  store<i32>(next, timer, TimerRecord.Previous);
  store<i32>(line, next, WaitingLine.First);
  store<i64>(wheel, load<i64>(wheel, Wheel.Waiting) | ((<i64>1) << index), Wheel.Waiting);
}

export function leave(wheel: i32, timer: i32): void {
  const index = <i32>load<u16>(timer, TimerRecord.Line) - 1;
  const line = inline.always(lineAt(wheel, index));
  const previous = load<i32>(timer, TimerRecord.Previous);
  const next = load<i32>(timer, TimerRecord.Next);
  store<i32>(previous, next, TimerRecord.Next);
  store<i32>(next, previous, TimerRecord.Previous);
  store<u16>(timer, 0, TimerRecord.Line);
  store<i32>(timer, 0, TimerRecord.Slot);
  if (load<i32>(line, WaitingLine.First) == timer)
    store<i32>(line, next == timer ? 0 : next, WaitingLine.First);
  if (next == timer) store<i64>(wheel, load<i64>(wheel, Wheel.Waiting) & ~((<i64>1) << index), Wheel.Waiting);
}

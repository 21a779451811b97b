// Reading a pool's timers from outside the kernel.
import { TimerRecord, TimerState, Wheel } from "../kernel/index.js";
import type { Arena } from "../shm/index.js";
import type { TimerHandle } from "./timeout.js";

export function indexOfTimer(timer: TimerHandle): number {
  return (timer % 2 ** TimerRecord.IndexBits) - 1;
}

function recordAt(wheel: number, index: number): number {
  return wheel + Wheel.Timers + index * TimerRecord.Size;
}

function stateAt({ words }: Arena, record: number): TimerState | "set" {
  const low = Atomics.load(words, (record + TimerRecord.Word) >> 2);
  return low << (32 - TimerRecord.EventBits) !== 0 ? "set" : (low >> TimerRecord.EventBits) & 3;
}

/** The state of whichever timer has the handle's place now. */
export function stateOfTimer(arena: Arena, wheel: number, timer: TimerHandle): TimerState | "set" {
  return stateAt(arena, recordAt(wheel, indexOfTimer(timer)));
}

export function* allocatedTimers(arena: Arena, wheel: number): Generator<TimerHandle> {
  for (let index = 0; index < Atomics.load(arena.words, (wheel + Wheel.Carved) >> 2); index++) {
    const record = recordAt(wheel, index);
    if (stateAt(arena, record) === TimerState.Free) continue;
    yield ((arena.bytes[record + TimerRecord.Generation] << TimerRecord.IndexBits) |
      (index + 1)) as TimerHandle;
  }
}

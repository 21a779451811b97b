// Signals. shm/waiter.ts has the sleep protocol, and the argument.
import { Format, Signal, ThreadEntry } from "../layout/arena";
import { self, threadEntry } from "./thread";

export function arm(signal: i32): void {
  const word = signal + Signal.Sleepers + ((self >> 5) << 2);
  if (atomic.load<i32>(word) & (1 << self)) return;
  // One step. The count comes first, so that a waker who takes the bit at once cannot make it too low.
  atomic.add<i32>(signal, 1, Signal.Armed);
  atomic.or<i32>(word, 1 << self);
}

export function wake(signal: i32): void {
  if (atomic.load<i32>(signal, Signal.Armed) != 0) ringSleepers(signal);
}

function ringSleepers(signal: i32): void {
  for (let first = 0; first < Format.MaxThreads; first += 32) {
    const word = signal + Signal.Sleepers + (first >> 3);
    for (let sleepers = atomic.load<i32>(word); sleepers != 0; sleepers &= sleepers - 1) {
      const bit = sleepers & -sleepers;
      const doorbell = threadEntry(first + ctz(bit)) + ThreadEntry.Doorbell;
      // One step, so that a waker who dies leaves the other sleepers to the next one.
      if ((atomic.and<i32>(word, ~bit) & bit) == 0) continue;
      atomic.sub<i32>(signal, 1, Signal.Armed);
      atomic.add<i32>(doorbell, 1);
      atomic.notify(doorbell, -1);
    }
  }
}

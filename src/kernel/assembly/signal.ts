// The waker's half of the sleep protocol; shm/waiter.ts has the sleeper's, and the argument.
import { Format, Signal, ThreadEntry } from "../layout/arena";
import { threadEntry } from "./thread";

export function wake(signal: i32): void {
  if (atomic.load<i32>(signal, Signal.Armed) != 0) ringSleepers(signal);
}

function ringSleepers(signal: i32): void {
  atomic.store<i32>(signal, 0, Signal.Armed);
  for (let first = 0; first < Format.MaxThreads; first += 32) {
    let sleepers = atomic.xchg<i32>(signal + (first >> 3), 0, Signal.Sleepers);
    for (; sleepers != 0; sleepers &= sleepers - 1) {
      const doorbell = threadEntry(first + ctz(sleepers)) + ThreadEntry.Doorbell;
      atomic.add<i32>(doorbell, 1);
      atomic.notify(doorbell, -1);
    }
  }
}

import { Format, SchedulerState, ThreadEntry } from "../kernel/index.js";
import { type Arena, isThreadDead, threadEntry } from "../shm/index.js";

/** Returns once every thread that is now inside a kernel call on a queue has left it. Such calls never wait. */
export function awaitVisitors(arena: Arena): void {
  const { words } = arena;
  for (let thread = 1; thread < Format.MaxThreads; thread++) {
    const index = (threadEntry(thread) + ThreadEntry.Scheduler + SchedulerState.Visits) >> 2;
    const visits = Atomics.load(words, index);
    while (
      visits & 1 &&
      !isThreadDead(words, thread) &&
      Atomics.wait(words, index, visits, 0.05) === "timed-out"
    );
  }
}

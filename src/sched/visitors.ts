import { SchedulerState, ThreadEntry } from "../kernel/index.js";
import { type Arena, outlasts, THREAD_IDS, threadEntry } from "../shm/index.js";

/** Returns once every thread that is now inside a kernel call on a queue has left it, or died. Such calls never wait. */
export function awaitVisitors(arena: Arena): void {
  const { words, supervisor } = arena;
  for (const thread of THREAD_IDS) {
    const index = (threadEntry(thread) + ThreadEntry.Scheduler + SchedulerState.Visits) >> 2;
    const visits = Atomics.load(words, index);
    while (visits & 1 && outlasts(words, index, visits, 0.05) && !supervisor.hasStopped(thread));
  }
}

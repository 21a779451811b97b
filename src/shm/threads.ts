// The thread table: small ids by which shared memory records who holds what.
import { ArenaHeader, Format, ThreadEntry, ThreadState } from "../kernel/index.js";
import { RingwayError } from "./errors.js";

export function threadEntry(thread: number): number {
  return ArenaHeader.Threads + thread * ThreadEntry.Size;
}

export const THREAD_TABLE_END = threadEntry(Format.MaxThreads);

function stateIndex(thread: number): number {
  return (threadEntry(thread) + ThreadEntry.State) >> 2;
}

export function doorbellIndex(thread: number): number {
  return (threadEntry(thread) + ThreadEntry.Doorbell) >> 2;
}

/** Node's `worker_threads`, where there is that. It is not imported, since this layer also runs elsewhere. */
export const nodeThreads =
  typeof process === "object" ? process.getBuiltinModule?.("node:worker_threads") : undefined;

function nodeThreadIndex(thread: number): number {
  return (threadEntry(thread) + ThreadEntry.NodeThread) >> 2;
}

/** The ids under which Node's thread `threadId` is attached. */
export function threadsOf(words: Int32Array, threadId: number): number[] {
  return Array.from({ length: Format.MaxThreads }, (_, thread) => thread).filter(
    (thread) => Atomics.load(words, nodeThreadIndex(thread)) === threadId + 1,
  );
}

export function claimThread(words: Int32Array): number {
  for (let thread = 1; thread < Format.MaxThreads; thread++) {
    const was = Atomics.compareExchange(words, stateIndex(thread), ThreadState.Vacant, ThreadState.Attached);
    if (was !== ThreadState.Vacant) continue;
    Atomics.store(words, nodeThreadIndex(thread), (nodeThreads?.threadId ?? -1) + 1);
    return thread;
  }
  throw new RingwayError(
    "ERR_TOO_MANY_THREADS",
    "arena",
    `${Format.MaxThreads - 1} threads are attached already`,
  );
}

export function vacateThread(words: Int32Array, thread: number): void {
  Atomics.store(words, nodeThreadIndex(thread), 0);
  Atomics.store(words, stateIndex(thread), ThreadState.Vacant);
}

/** Call only once the thread has really exited. */
export function markThreadDead(words: Int32Array, thread: number): void {
  Atomics.compareExchange(words, stateIndex(thread), ThreadState.Attached, ThreadState.Dead);
}

export function isThreadDead(words: Int32Array, thread: number): boolean {
  return Atomics.load(words, stateIndex(thread)) === ThreadState.Dead;
}

/** Ends every sleep of `thread`, and makes one that it is about to begin return at once. */
export function ringDoorbell(words: Int32Array, thread: number): void {
  Atomics.add(words, doorbellIndex(thread), 1);
  Atomics.notify(words, doorbellIndex(thread));
}

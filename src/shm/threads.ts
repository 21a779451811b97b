// The thread table: small ids by which shared memory records who holds what.
import { ArenaHeader, Format, ThreadEntry } from "../kernel/index.js";
import { RingwayError } from "./errors.js";
import { ownNodeThread, ownSystemThread } from "./exits.js";

export function threadEntry(thread: number): number {
  return ArenaHeader.Threads + thread * ThreadEntry.Size;
}

export const THREAD_TABLE_END = threadEntry(Format.MaxThreads);
export const THREAD_IDS = Array.from({ length: Format.MaxThreads - 1 }, (_, i) => i + 1);

export function entryIndex(thread: number, field: ThreadEntry): number {
  return (threadEntry(thread) + field) >> 2;
}

export function doorbellIndex(thread: number): number {
  return entryIndex(thread, ThreadEntry.Doorbell);
}

/** The `ThreadEntry.State` of Node's thread `threadId`, which no other thread ever has. */
export function stateFor(threadId: number | undefined): number {
  return threadId === undefined ? 1 : threadId + 2;
}

export function stateOf(words: Int32Array, thread: number): number {
  return Atomics.load(words, entryIndex(thread, ThreadEntry.State));
}

export function claimThread(words: Int32Array): number {
  const state = stateFor(ownNodeThread());
  for (const thread of THREAD_IDS) {
    if (Atomics.compareExchange(words, entryIndex(thread, ThreadEntry.State), 0, state) !== 0) continue;
    Atomics.store(words, entryIndex(thread, ThreadEntry.SystemThread), ownSystemThread());
    return thread;
  }
  throw new RingwayError(
    "ERR_TOO_MANY_THREADS",
    "arena",
    `${Format.MaxThreads - 1} threads are attached already`,
  );
}

export function vacateThread(words: Int32Array, thread: number): void {
  words.fill(0, entryIndex(thread, ThreadEntry.SystemThread), threadEntry(thread + 1) >> 2);
  Atomics.store(words, entryIndex(thread, ThreadEntry.State), 0);
}

/** Call only once the thread that has, or had, this `state` has really exited. */
export function markDead(words: Int32Array, state: number): void {
  for (const thread of THREAD_IDS)
    Atomics.compareExchange(words, entryIndex(thread, ThreadEntry.State), state, -state);
}

/** Ends every sleep of `thread`, and makes one that it is about to begin return at once. */
export function ringDoorbell(words: Int32Array, thread: number): void {
  Atomics.add(words, doorbellIndex(thread), 1);
  Atomics.notify(words, doorbellIndex(thread));
}

/** Stands in for any wake that a dead thread owed. */
export function ringAllDoorbells(words: Int32Array): void {
  for (const thread of THREAD_IDS) if (stateOf(words, thread) > 0) ringDoorbell(words, thread);
}

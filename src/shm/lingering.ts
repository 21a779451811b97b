// Workers that run on after their `exit` event.
//
// Deno emits that event as soon as `terminate()` is called, and ends the worker only when it next returns to its event
// loop. To reclaim it before then would free what it is still using. So its supervisor marks it as dismissed, which
// makes its blocking waits throw, and then waits for proof that it has ended.
import { Supervision, ThreadEntry } from "../kernel/index.js";
import type { Attachment } from "./attachment.js";
import { RingwayError } from "./errors.js";
import { hasSystemThreadExited } from "./exits.js";
import { realTime } from "./real-time.js";
import { RUNTIME } from "./runtime.js";
import { findSupervisions } from "./supervisions.js";
import { entryIndex, ringDoorbell, stateOf, THREAD_IDS } from "./threads.js";

export const WORKERS_LINGER = RUNTIME === "Deno";

const PATIENCE_MS = 5000;
const LONGEST_PAUSE_MS = 250;

type Thread = Pick<Attachment, "words" | "thread">;

/** Whether the calling thread has been terminated, and should go back to its event loop. */
export function isDismissed({ words, thread }: Thread): boolean {
  if (!WORKERS_LINGER) return false;
  const dismissed = Atomics.load(words, entryIndex(thread, ThreadEntry.Dismissed));
  return dismissed !== 0 && dismissed === stateOf(words, thread);
}

/** Only an exception gets it there: in a worker that has been terminated, Deno's `process.exit` spins for ever. */
export function throwIfDismissed(arena: Thread): void {
  if (isDismissed(arena))
    throw new RingwayError("ERR_INVALID_STATE", "arena", "this thread has been terminated");
}

/** The calling thread's last use of the arena. */
export function noteExit(words: Int32Array, thread: number): void {
  Atomics.store(words, entryIndex(thread, ThreadEntry.HasExited), 1);
}

/** Asks the thread with this `ThreadEntry.State` to end, and the workers that it supervises. True while any of them may run. */
export function urgeToEnd(words: Int32Array, state: number): boolean {
  const thread = THREAD_IDS.find((each) => Math.abs(stateOf(words, each)) === state);
  if (thread === undefined) return false;
  const workers = findSupervisions(words, Supervision.Supervisor, thread).filter((entry) => {
    const worker = Atomics.load(words, (entry + Supervision.State) >> 2);
    return worker !== 0 && urgeToEnd(words, worker);
  });
  const systemThread = Atomics.load(words, entryIndex(thread, ThreadEntry.SystemThread));
  // Only Linux tells of a thread that has ended in its event loop, where it runs no `exit` listener.
  const hasEnded =
    systemThread === 0
      ? Atomics.load(words, entryIndex(thread, ThreadEntry.HasExited)) === 1
      : hasSystemThreadExited(systemThread);
  if (!hasEnded) {
    Atomics.store(words, entryIndex(thread, ThreadEntry.Dismissed), state);
    ringDoorbell(words, thread);
  }
  return !hasEnded || workers.length > 0;
}

/** Calls `ended` once a worker has really ended. If that takes too long it calls `refuse` first, and goes on looking. */
export function awaitEnd(
  words: Int32Array,
  state: number,
  ended: () => void,
  refuse: (error: RingwayError) => void,
): void {
  const deadline = realTime.nowMs() + PATIENCE_MS;
  const look = (pauseMs: number): void => {
    if (!urgeToEnd(words, state)) return ended();
    const timer = realTime.setTimeout(() => look(Math.min(2 * pauseMs, LONGEST_PAUSE_MS)), pauseMs);
    if (realTime.nowMs() < deadline) return;
    timer.unref();
    const reason =
      "Deno cannot terminate a worker that neither waits nor returns to its event loop, and this one has not " +
      `been seen to end in ${PATIENCE_MS / 1000} s, so what it holds is not reclaimed`;
    refuse(new RingwayError("ERR_UNSUPPORTED", "arena", reason));
  };
  look(1);
}

// A page's main thread may not call `Atomics.wait`.
import { realTime } from "./real-time.js";

function mayBlock(): boolean {
  try {
    return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 1, 0) === "not-equal";
  } catch {
    return false;
  }
}

export const MAY_BLOCK = mayBlock();

/** Waits for a word that its holder is about to change, and spins where it may not block. True if the time ran out. */
export function outlasts(words: Int32Array, index: number, value: number, timeoutMs: number): boolean {
  if (MAY_BLOCK) return Atomics.wait(words, index, value, timeoutMs) === "timed-out";
  const deadline = realTime.nowMs() + timeoutMs;
  while (Atomics.load(words, index) === value) if (realTime.nowMs() > deadline) return true;
  return false;
}

// The table of who supervises which worker. Adding to it takes no lock, which the worker may hold for good.
import { ArenaHeader, Format, Supervision } from "../kernel/index.js";
import { RingwayError } from "./errors.js";

const ENTRIES = Array.from(
  { length: Format.MaxSupervised },
  (_, i) => ArenaHeader.Supervised + i * Supervision.Size,
);

export function addSupervision(words: Int32Array, supervisor: number, state: number): number {
  const entry = ENTRIES.find(
    (each) => Atomics.compareExchange(words, (each + Supervision.Supervisor) >> 2, 0, supervisor) === 0,
  );
  if (entry === undefined)
    throw new RingwayError(
      "ERR_TOO_MANY_THREADS",
      "arena",
      `${Format.MaxSupervised} workers are supervised already`,
    );
  Atomics.store(words, (entry + Supervision.State) >> 2, state);
  return entry;
}

export function findSupervisions(words: Int32Array, field: Supervision, value: number): number[] {
  return ENTRIES.filter((entry) => Atomics.load(words, (entry + field) >> 2) === value);
}

/** Hold the lock. */
export function removeSupervision(words: Int32Array, entry: number): void {
  words.fill(0, (entry + Supervision.State) >> 2, (entry + Supervision.Size) >> 2);
  Atomics.store(words, (entry + Supervision.Supervisor) >> 2, 0);
}

// How a layer adds its part to the work of reclaim.ts.
import { type Arena, reclaimer } from "./arena.js";
import type { LeaverOf, Phase } from "./reclaim.js";

export type Leaver = LeaverOf<Arena>;

export function onReclaim(phase: Phase, part: (leaver: Leaver) => void): void {
  reclaimer.parts[phase].push(part);
}

/** Lets a layer mend what it keeps under the arena's lock, after a thread has died with that. */
export function onRepair(repairer: (arena: Arena) => void): void {
  reclaimer.repairers.push(repairer);
}

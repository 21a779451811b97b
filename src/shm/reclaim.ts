// Taking back what a thread held when it left or died. Each layer does its part, under the arena's lock and
// while other threads carry on. Every part can be repeated, since whoever reclaims may die at it too.
import {
  BlockKind,
  EventHeader,
  type Kernel,
  Losses,
  Owner,
  PoolHeader,
  Slab,
  Supervision,
  ThreadEntry,
} from "../kernel/index.js";
import type { Arena } from "./arena.js";
import { findSupervisions, removeSupervision } from "./supervisions.js";
import { ringAllDoorbells, stateOf, threadEntry } from "./threads.js";

/** A thread that is being reclaimed. */
export interface Leaver {
  /** The arena as the reclaiming thread sees it. */
  readonly arena: Arena;
  readonly thread: number;
  /** Acts as that thread. */
  readonly kernel: Kernel;
  /** False if it is detaching, and so is in no call and answers for its events itself. */
  readonly died: boolean;
}

/** Within a phase, the layers go from the lowest up. */
export const enum Phase {
  /** Finishes the kernel call that it died in. */
  Resume,
  /** Lets go of its ring ends, timers and endpoints. The events in them become its own. */
  Release,
  /** The last look at its events. */
  Inspect,
  /** Frees its events and empties its caches. */
  Sweep,
}

const reclaimers: ((leaver: Leaver) => void)[][] = [[], [], [], []];
const repairers: ((arena: Arena) => void)[] = [];

export function onReclaim(phase: Phase, reclaimer: (leaver: Leaver) => void): void {
  reclaimers[phase].push(reclaimer);
}

/** Lets a layer mend what it keeps under the arena's lock, after a thread has died with that. */
export function onRepair(repairer: (arena: Arena) => void): void {
  repairers.push(repairer);
}

export function repair(arena: Arena): void {
  arena.directory.repair();
  for (const repairer of repairers) repairer(arena);
  ringAllDoorbells(arena.words);
}

export function runPhase(phase: Phase, leaver: Leaver): void {
  for (const reclaimer of reclaimers[phase]) reclaimer(leaver);
}

/** Hold the lock. */
export function reclaim(leaver: Leaver): void {
  const { arena, thread, died } = leaver;
  for (let phase = died ? Phase.Resume : Phase.Release; phase <= Phase.Sweep; phase++)
    runPhase(phase, leaver);
  // A thread that reclaims itself may still have a read or a poll under way, which would write to these.
  if (thread !== arena.thread)
    for (const block of arena.heap.allOf(thread, BlockKind.Private)) arena.heap.release(block);
  for (const entry of findSupervisions(arena.words, Supervision.Supervisor, thread))
    removeSupervision(arena.words, entry);
  reportLosses(arena, thread);
  if (died) ringAllDoorbells(arena.words);
}

/** Hold the lock. Dooms an event that `thread` answers for; the sweep frees it. */
export function loseEvent(arena: Arena, thread: number, event: number): void {
  const { words, doubles } = arena;
  const pool = words[(words[(event + EventHeader.Slab) >> 2] + Slab.Pool) >> 2];
  const losses = lossesOf(thread);
  words[(event + EventHeader.Owner) >> 2] = thread | Owner.Lost;
  doubles[(pool + PoolHeader.Lost) >> 3]++;
  doubles[(losses + Losses.Events) >> 3]++;
}

/** The address of a thread's Losses. */
export function lossesOf(thread: number): number {
  return threadEntry(thread) + ThreadEntry.Losses;
}

function reportLosses({ words, doubles }: Arena, thread: number): void {
  const own = lossesOf(thread) >> 3;
  for (const entry of findSupervisions(words, Supervision.State, Math.abs(stateOf(words, thread)))) {
    for (let i = 0; i < Losses.Size >> 3; i++) {
      doubles[((entry + Supervision.Losses) >> 3) + i] += doubles[own + i];
      doubles[own + i] = 0;
    }
  }
}

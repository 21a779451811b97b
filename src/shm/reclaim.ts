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
import type { Attachment } from "./attachment.js";
import { findSupervisions, removeSupervision } from "./supervisions.js";
import { ringAllDoorbells, stateOf, threadEntry } from "./threads.js";
import { weightOf } from "./weight.js";

/** A thread that is being reclaimed. */
export interface LeaverOf<Arena> {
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

/** The layers' parts in reclaiming and repairing, and the order in which they run. */
export class Reclaimer<Arena extends Attachment> {
  /** By `Phase`. */
  readonly parts: ((leaver: LeaverOf<Arena>) => void)[][] = [[], [], [], []];
  readonly repairers: ((arena: Arena) => void)[] = [];

  /** Mends what the arena's lock guards, after a thread has died with it. */
  repair(arena: Arena): void {
    arena.directory.repair();
    for (const repairer of this.repairers) repairer(arena);
    ringAllDoorbells(arena.words);
  }

  runPhase(phase: Phase, leaver: LeaverOf<Arena>): void {
    for (const part of this.parts[phase]) part(leaver);
  }

  /** Hold the lock. */
  reclaim(leaver: LeaverOf<Arena>): void {
    const { arena, thread, died } = leaver;
    for (let phase = died ? Phase.Resume : Phase.Release; phase <= Phase.Sweep; phase++)
      this.runPhase(phase, leaver);
    // A thread that reclaims itself may still have a read or a poll under way, which would write to these.
    if (thread !== arena.thread)
      for (const block of arena.heap.allOf(thread, BlockKind.Private)) arena.heap.release(block);
    for (const entry of findSupervisions(arena.words, Supervision.Supervisor, thread))
      removeSupervision(arena.words, entry);
    reportLosses(arena, thread);
    if (died) ringAllDoorbells(arena.words);
  }
}

/** Hold the lock. Dooms an event that `thread` answers for; the sweep frees it. */
export function loseEvent(arena: Attachment, thread: number, event: number): void {
  const { words, doubles } = arena;
  const pool = words[(words[(event + EventHeader.Slab) >> 2] + Slab.Pool) >> 2];
  const losses = lossesOf(thread);
  const weight = weightOf(arena, event);
  words[(event + EventHeader.Owner) >> 2] = thread | Owner.Lost;
  doubles[(pool + PoolHeader.Lost) >> 3] += weight;
  doubles[(losses + Losses.Events) >> 3] += weight;
}

/** The address of a thread's Losses. */
export function lossesOf(thread: number): number {
  return threadEntry(thread) + ThreadEntry.Losses;
}

function reportLosses({ words, doubles }: Attachment, thread: number): void {
  const own = lossesOf(thread) >> 3;
  for (const entry of findSupervisions(words, Supervision.State, Math.abs(stateOf(words, thread)))) {
    for (let i = 0; i < Losses.Size >> 3; i++) {
      doubles[((entry + Supervision.Losses) >> 3) + i] += doubles[own + i];
      doubles[own + i] = 0;
    }
  }
}

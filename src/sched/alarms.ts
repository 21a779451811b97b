// Timers have no thread of their own: whoever asks a queue or the scheduler for events expires them.
import { ArenaHeader } from "../kernel/index.js";
import { type Arena, armSignal, monotonicNs } from "../shm/index.js";

/** While another thread expires a due timer, sleepers look again this soon and no sooner. */
const SHORTEST_SLEEP_MS = 0.01;

/** Reads the clock only if a timer is set. */
export function runAlarms(arena: Arena): void {
  const { words, kernel } = arena;
  if (words[ArenaHeader.AlarmCount >> 2] !== 0 && kernel.alarmsSet() === 1)
    kernel.alarmsRun(monotonicNs(arena));
}

/** Makes a sleep end when another thread sets an earlier timer. */
export function armAlarms(arena: Arena): void {
  armSignal(arena, ArenaHeader.AlarmMoved);
}

export function msUntilAlarm(arena: Arena): number {
  if (arena.kernel.alarmsSet() === 0) return Infinity;
  const now = monotonicNs(arena);
  return Math.max(SHORTEST_SLEEP_MS, (arena.kernel.alarmsTime(now) - now) / 1e6);
}

// Timers have no thread of their own: whoever asks a queue or the scheduler for events expires them.
import { Alarm, ArenaHeader } from "../kernel/index.js";
import { type Arena, armSignal, monotonicNs } from "../shm/index.js";

/** While another thread expires a due timer, sleepers look again this soon and no sooner. */
const SHORTEST_SLEEP_MS = 0.01;

/** Reads the clock only if a timer is set. */
export function runAlarms(arena: Arena): void {
  const { words } = arena;
  // A manual clock's timers expire as it is moved, unless they wait for room. A sleeper does not rely on these plain loads.
  for (let i = words[ArenaHeader.AlarmCount >> 2] - 1; i >= 0; i--) {
    const alarm = ArenaHeader.Alarms + i * Alarm.Size;
    // This is the upper word of the resolution, which is 0 only for a manual clock.
    if ((words[(alarm + Alarm.Resolution + 4) >> 2] | words[(alarm + Alarm.Blocked) >> 2]) !== 0)
      return runIfSet(arena);
  }
}

function runIfSet(arena: Arena): void {
  if (arena.kernel.alarmsSet() === 1) arena.kernel.alarmsRun(monotonicNs(arena));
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

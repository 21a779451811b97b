// What a thread leaves in timer pools.
import { Alarm, ArenaHeader, BlockKind, Format, Wheel } from "../kernel/index.js";
import { type Arena, type Leaver, loseEvent, onReclaim, onRepair, Phase } from "../shm/index.js";
import { alarmAt, silenceAlarm } from "./format.js";
import { allocatedTimers, indexOfTimer } from "./records.js";

function alarmOf({ words }: Arena, wheel: number): number {
  return words[(wheel + Wheel.Alarm) >> 2];
}

function freeTimers({ arena, thread, kernel }: Leaver, wheel: number): void {
  const { words, bytes, addressMask } = arena;
  const isPrivate = words[(alarmOf(arena, wheel) + Alarm.Owner) >> 2] === thread;
  const owners = words[(wheel + Wheel.Owners) >> 2];
  if (!isPrivate && owners === 0) return;
  for (const timer of allocatedTimers(arena, wheel)) {
    if (!isPrivate && bytes[owners + indexOfTimer(timer)] !== thread) continue;
    const event = kernel.timerCancel(wheel, timer, 1);
    if (event > 0) loseEvent(arena, thread, event & addressMask);
  }
  if (!isPrivate) return;
  arena.directory.remove(wheel);
  silenceAlarm(arena, alarmOf(arena, wheel));
}

onReclaim(Phase.Resume, ({ arena, kernel }) => {
  const wheels = arena.heap.all(BlockKind.TimerPool);
  // A thread may hold the lock of one of the arena's alarms after its pool has gone.
  for (let i = 0; i < arena.words[ArenaHeader.AlarmCount >> 2]; i++) kernel.alarmRecover(alarmAt(i));
  for (const wheel of wheels) kernel.alarmRecover(alarmOf(arena, wheel));
  for (const wheel of wheels) kernel.wheelRecover(wheel);
  for (const wheel of wheels) kernel.wheelCatchUp(wheel);
});

onReclaim(Phase.Release, (leaver) => {
  for (const wheel of leaver.arena.heap.all(BlockKind.TimerPool)) freeTimers(leaver, wheel);
});

onRepair((arena) => {
  const inUse = new Set(arena.heap.all(BlockKind.TimerPool).map((wheel) => alarmOf(arena, wheel)));
  for (let i = 0; i < Format.MaxAlarms; i++) if (!inUse.has(alarmAt(i))) silenceAlarm(arena, alarmAt(i));
});

// Finishing the call in which a thread died. A survivor runs these on an instance that is bound to the
// dead thread's id, while other threads carry on. Each step of a call records in the thread's entry what
// the thread then answers for, and so does each step here: if the survivor dies too, the next starts over.
import { Block, ThreadEntry } from "../layout/arena";
import { EventHeader, Owner } from "../layout/event";
import { QueueHeader, QueueMode, SchedulerState } from "../layout/queue";
import { RingEnd, RingFlag, RingHeader } from "../layout/ring";
import { Alarm, TimerWork, Wheel } from "../layout/timer";
import { heldBy } from "./event";
import { keepPromise, noteVisit, offer, passTurns, postTokens, schedulerState } from "./queue";
import { publishFinished } from "./ring";
import { schedulerRelease } from "./scheduler";
import { addressMask, self, threadEntry } from "./thread";
import { noteChange, pushFree } from "./timer";
import { catchUp, resumeWork } from "./wheel";

export function ringRecover(ring: i32): void {
  const flags = load<i32>(ring, RingHeader.Flags);
  if ((flags & (RingFlag.ManyWriters | RingFlag.Records)) == RingFlag.ManyWriters) publishFinished(ring);
}

export function endRecover(end: i32): void {
  for (let i = load<i32>(end, RingEnd.First); i < load<i32>(end, RingEnd.End); i++) {
    const handle = load<i32>(end + (i << 2), RingEnd.Staged);
    if (handle > 0 && heldBy(handle, Owner.Queued))
      store<i32>(handle & addressMask, self | load<i32>(end, RingEnd.Sent), EventHeader.Owner);
  }
  store<i64>(end, 0, RingEnd.First); // and End
}

export function schedulerRecover(): void {
  const entry = threadEntry(self);
  if (load<i32>(schedulerState(), SchedulerState.Visits) & 1) noteVisit();
  // Tokens come first, since all that follows may stage another.
  const tokens = entry + ThreadEntry.TokenEnd;
  const count = load<i32>(tokens, RingEnd.End) - load<i32>(tokens, RingEnd.First);
  if (count > 0) postTokens(load<i32>(tokens, RingEnd.Staged), count);
  keepPromise();
  endRecover(entry + ThreadEntry.QueueEnd);
  schedulerRelease();
}

export function queueRecover(queue: i32): void {
  publishFinished(queue + QueueHeader.Ring);
  if (load<i32>(queue, QueueHeader.Mode) == QueueMode.Ordered) passTurns(schedulerState(), queue);
  else offer(queue);
}

export function alarmRecover(alarm: i32): void {
  if (atomic.load<i32>(alarm, Alarm.Lock) != self) return;
  const wheel = atomic.load<i32>(alarm, Alarm.Pool);
  const owner = load<i32>(alarm, Alarm.Owner);
  if (wheel != 0 && (owner == 0 || owner == self)) resumeWork(alarm, wheel);
  atomic.store<i32>(alarm, 0, Alarm.Lock);
}

export function wheelRecover(wheel: i32): void {
  const work = threadEntry(self) + ThreadEntry.Timer;
  if (load<i32>(work, TimerWork.Serial) != load<i32>(wheel - Block.Body, Block.Serial)) return;
  noteChange(wheel, load<i32>(work, TimerWork.Timer), work, load<i32>(work, TimerWork.Pushing) != 0);
  if (load<i32>(work, TimerWork.Freeing) != 0) pushFree(wheel, work);
}

export function wheelCatchUp(wheel: i32): void {
  catchUp(load<i32>(wheel, Wheel.Alarm), wheel);
}

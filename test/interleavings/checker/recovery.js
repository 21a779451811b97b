// The two ways in which a check has its dead threads recovered.
import { ringDoorbell } from "../../../dist/shm/index.js";
import { layout } from "../../support/layout.js";

const { ArenaHeader, BlockKind, Group, PoolHeader, RingEnd, RingFlag, RingHeader, Slab, ThreadEntry, Wheel } =
  layout;

/**
 * The kernel's steps that finish a dead thread's call, in the library's order, as pairs of a name and a function of the
 * survivor's `kernel` and `words`. What the thread then owns is not freed, so a check can see whose each event is.
 */
export function planRecovery({ arena: { heap, words }, threads }, dead) {
  const read = (address) => words[address >> 2];
  const range = (length, at) => Array.from({ length }, (_, i) => at(i));
  const calls = (name, addresses) =>
    addresses.map((address) => [name, ({ kernel }) => kernel[name](address)]);

  const wheels = heap.all(BlockKind.TimerPool);
  const lanes = heap
    .all(BlockKind.ScheduleGroup)
    .flatMap((group) =>
      range(
        Group.Priorities * Group.LanesPerPriority,
        (i) => group + Group.Lanes + i * read(group + Group.LaneSize),
      ).filter((_, i) => read(group + Group.Queues + 4 * Math.floor(i / Group.LanesPerPriority)) > 0),
    );
  const ends = heap.allOf(dead, BlockKind.RingEnd);
  const ringOf = (end) => read(end + RingEnd.Ring);
  const slabs = heap
    .all(BlockKind.EventPool)
    .flatMap((pool) =>
      range(read(pool + PoolHeader.SlabCount), (i) => pool + PoolHeader.Slabs + i * Slab.Size),
    );
  return [
    ...calls("buddyRecover", heap.all(BlockKind.MemoryPool)),
    ...calls("schedulerRecover", [0]),
    ...calls("ringRecover", lanes),
    ...calls("queueRecover", heap.all(BlockKind.Queue)),
    ...calls(
      "alarmRecover",
      wheels.map((wheel) => read(wheel + Wheel.Alarm)),
    ),
    ...calls("wheelRecover", wheels),
    ...calls("wheelCatchUp", wheels),
    ...calls("ringRecover", ends.map(ringOf)),
    ...calls(
      "endRecover",
      ends.filter((end) => read(ringOf(end) + RingHeader.Flags) & RingFlag.Events),
    ),
    ...calls("slabLeave", slabs),
    ...threads
      .filter(({ id }) => id !== dead)
      .map(({ id }) => ["ringDoorbell", (survivor) => ringDoorbell(survivor.words, id)]),
  ];
}

/** Has the library reclaim the dead threads, calls `action`, and puts the memory back. None of that is interleaved. */
export function whileReclaimed({ words, supervisor }, outcomes, action) {
  const before = words.slice(0, words[ArenaHeader.Touched >> 2] >> 2);
  try {
    for (const { id } of outcomes.filter(({ dead }) => dead))
      words[(ArenaHeader.Threads + id * ThreadEntry.Size + ThreadEntry.State) >> 2] *= -1;
    supervisor.reclaimDead();
    action();
  } finally {
    words.fill(0, before.length, words[ArenaHeader.Touched >> 2] >> 2);
    words.set(before);
  }
}

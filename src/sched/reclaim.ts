// What a thread leaves in queues and groups.
import { BlockKind, Group, QueueHeader, ThreadEntry } from "../kernel/index.js";
import { objectAt, onReclaim, onRepair, Phase, threadEntry } from "../shm/index.js";
import { ScheduleGroup } from "./group.js";
import { Queue } from "./queue.js";
import { awaitVisitors } from "./visitors.js";

onReclaim(Phase.Resume, ({ arena: { heap, words }, kernel }) => {
  kernel.schedulerRecover();
  for (const group of heap.all(BlockKind.ScheduleGroup)) {
    for (let lane = 0; lane < Group.Priorities * Group.LanesPerPriority; lane++)
      kernel.ringRecover(group + Group.Lanes + lane * words[(group + Group.LaneSize) >> 2]);
  }
  for (const queue of heap.all(BlockKind.Queue)) kernel.queueRecover(queue);
});

onReclaim(Phase.Release, ({ arena, thread }) => {
  for (const group of arena.heap.all(BlockKind.ScheduleGroup))
    objectAt(arena, group, ScheduleGroup).setMember(false, thread);
});

// After the timers and endpoints that lead to these queues have gone.
onReclaim(Phase.Inspect, ({ arena, thread, kernel }) => {
  const scratch = threadEntry(thread) + ThreadEntry.Scratch;
  for (const address of arena.directory.endingWith(thread, BlockKind.Queue)) {
    while (kernel.queuePop(address, scratch, ThreadEntry.ScratchWords) > 0);
    objectAt<Queue>(arena, address, Queue).destroyIfUnused();
  }
});

onRepair((arena) => {
  const { heap, words } = arena;
  const counts = new Map<number, number>();
  for (const queue of heap.all(BlockKind.Queue)) {
    const count =
      words[(queue + QueueHeader.Group) >> 2] + Group.Queues + 4 * words[(queue + QueueHeader.Priority) >> 2];
    counts.set(count, (counts.get(count) ?? 0) + 1);
  }
  for (const group of heap.all(BlockKind.ScheduleGroup)) {
    for (let count = group + Group.Queues; count < group + Group.Queues + 4 * Group.Priorities; count += 4)
      Atomics.store(words, count >> 2, counts.get(count) ?? 0);
  }
  // It may have died while destroying a queue, whose memory is about to be used again.
  awaitVisitors(arena);
});

// The task that piscina runs on each of a pipeline's threads.
import { RecordRing } from "../rings/index.js";
import { Arena, type SharedArena } from "../shm/index.js";
import { Control, Slot } from "./control.js";
import { cloneableFailure } from "./failure.js";
import { logThrough } from "./log.js";
import { type Assignment, Runner, type ThreadOutcome } from "./runner.js";

export interface WorkerTask {
  arena: SharedArena;
  assignment: Assignment;
  log: string;
}

export default async function runTask(task: WorkerTask): Promise<ThreadOutcome> {
  const { assignment } = task;
  const arena = Arena.attach(task.arena);
  const control = Control.open(arena, assignment.control);
  const [{ index }] = assignment.nodes;
  control.write(index, Slot.Thread, arena.thread);
  arena.held.add({ abandon: () => control.write(index, Slot.Thread, 0) });
  try {
    const { nodes, failure } = await new Runner(
      arena,
      assignment,
      true,
      logThrough(RecordRing.open(arena, task.log), control),
    ).run();
    return { nodes, failure: cloneableFailure(failure, nodes, (i) => assignment.nodes[i].step) };
  } finally {
    arena.detach();
  }
}

// The task that piscina runs on each of a pipeline's threads.
import { parentPort, threadId } from "node:worker_threads";
import { RecordRing } from "../rings/index.js";
import { Arena, setOwnNodeThread, type SharedArena } from "../shm/index.js";
import { Control, Slot } from "./control.js";
import { cloneableFailure, type Failure } from "./failure.js";
import { logThrough } from "./log.js";
import "./reclaim.js";
import { type Assignment, Runner, type ThreadOutcome } from "./runner.js";

export interface WorkerTask {
  arena: SharedArena;
  assignment: Assignment;
  log: string;
}

export interface FailureNotice {
  stageFailure: Failure;
}

export default async function runTask(task: WorkerTask): Promise<ThreadOutcome> {
  const { assignment } = task;
  setOwnNodeThread(threadId);
  const arena = Arena.attach(task.arena);
  const control = Control.open(arena, assignment.control);
  for (const { index } of assignment.nodes) control.write(index, Slot.Thread, arena.thread);
  const runner = new Runner(arena, assignment, true, logThrough(RecordRing.open(arena, task.log), control));
  const { nodes, failure, leaks } = await runner.run((early) =>
    parentPort!.postMessage({ stageFailure: { ...early, thrown: undefined } } satisfies FailureNotice),
  );
  // Otherwise its stages may still hold packets, which its supervisor frees and counts.
  if (!runner.hasGivenUp) arena.detach();
  return { nodes, leaks, failure: cloneableFailure(failure, nodes, (i) => assignment.nodes[i].step) };
}

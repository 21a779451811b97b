// The task that piscina runs on each of a pipeline's threads.
import { parentPort, threadId } from "node:worker_threads";
import { RecordRing } from "../rings/index.js";
import { Arena, setOwnNodeThread, type SharedArena } from "../shm/index.js";
import { Control, Slot } from "./control.js";
import type { Failure } from "./failure.js";
import { logThrough } from "./log.js";
import "./reclaim.js";
import { postOutcome, type Replying } from "./reply.js";
import { type Assignment, Runner } from "./runner.js";

export interface WorkerTask {
  arena: SharedArena;
  assignment: Assignment;
  log: string;
}

export interface FailureNotice {
  stageFailure: Failure;
}

export default async function runTask(task: WorkerTask & Replying): Promise<void> {
  const { assignment } = task;
  setOwnNodeThread(threadId);
  const arena = Arena.attach(task.arena);
  const control = Control.open(arena, assignment.control);
  for (const { index } of assignment.nodes) control.write(index, Slot.Thread, arena.thread);
  const runner = new Runner(arena, assignment, true, logThrough(RecordRing.open(arena, task.log), control));
  const outcome = await runner.run((early) =>
    parentPort!.postMessage({ stageFailure: { ...early, thrown: undefined } } satisfies FailureNotice),
  );
  // Otherwise its stages may still hold packets, which its supervisor frees and counts.
  if (!runner.hasGivenUp) arena.detach();
  postOutcome(task.reply, outcome, outcome.nodes, (i) => assignment.nodes[i].step);
}

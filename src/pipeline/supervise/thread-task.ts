// The task that piscina runs on each of a pipeline's threads.
import { parentPort, threadId } from "node:worker_threads";
import type { Failure } from "../../report/index.js";
import { RecordRing } from "../../rings/index.js";
import { Arena, setOwnNodeThread, type SharedArena } from "../../shm/index.js";
import { postOutcome, type Replying } from "../../threads/index.js";
import { type Assignment, ThreadLoop } from "../datapath/index.js";
import { Control, Slot } from "../state/index.js";
import { logThrough } from "./log-ring.js";

export interface ThreadTask {
  arena: SharedArena;
  assignment: Assignment;
  log: string;
}

export interface FailureNotice {
  stageFailure: Failure;
}

export async function runPipelineTask(task: ThreadTask & Replying): Promise<void> {
  const { assignment } = task;
  setOwnNodeThread(threadId);
  const arena = Arena.attach(task.arena);
  const control = Control.open(arena, assignment.control);
  for (const { index } of assignment.nodes) control.write(index, Slot.Thread, arena.thread);
  const loop = new ThreadLoop(arena, assignment, true, logThrough(RecordRing.open(arena, task.log), control));
  const outcome = await loop.run((early) =>
    parentPort!.postMessage({ stageFailure: { ...early, thrown: undefined } } satisfies FailureNotice),
  );
  // Otherwise its stages may still hold packets, which its supervisor frees and counts.
  if (!loop.hasGivenUp) arena.detach();
  postOutcome(task.reply, outcome, outcome.nodes, (i) => assignment.nodes[i].step);
}

// The entry `ringway/worker`: the task that piscina runs on the threads of pipelines and simulations.
// It is public only so that a bundler can be told of it.
import type { Replying } from "./pipeline/reply.js";
import simulate, { type SimulationTask } from "./pipeline/simulation/worker.js";
import runStages, { type WorkerTask } from "./pipeline/worker.js";

export default function runTask(task: object): Promise<unknown> {
  return "model" in task
    ? simulate(task as SimulationTask & Replying)
    : runStages(task as WorkerTask & Replying);
}

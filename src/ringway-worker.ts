// The entry `ringway/worker`: the task that piscina runs on the threads of pipelines and simulations.
// It is public only so that a bundler can be told of it.
import type { ThreadTask } from "./pipeline/index.js";
import type { SimulationTask } from "./simulation/index.js";
import type { Replying } from "./threads/index.js";

// Piscina loads this file with `require`, and under tsx that makes a CommonJS copy of all that it imports statically.
// The stock stages and the user's modules come by `import()`, so the pipeline must too, or the thread would have two Ringways.
const pipelines = import("./pipeline/index.js");

function isOfPipeline(task: object): task is ThreadTask & Replying {
  return !("trial" in task || "model" in task);
}

/** Simulations and the stock stages are loaded only by the threads that run them. */
export default async function runTask(task: object): Promise<unknown> {
  const { runPipelineTask } = await pipelines;
  if (!isOfPipeline(task) || task.assignment.nodes.some(({ step }) => step.target && "stock" in step.target))
    await import("./stages/index.js");
  if (isOfPipeline(task)) return runPipelineTask(task);
  const { runSimulationTask, runTrialTask } = await import("./simulation/index.js");
  return "trial" in task ? runTrialTask(task) : runSimulationTask(task as SimulationTask & Replying);
}

export { type PipelineOptions, PipelineRun } from "./pipeline-run.js";
export { runPipelineTask, type ThreadTask } from "./thread-task.js";

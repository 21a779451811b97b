export { PipelineError } from "./pipeline-error.js";
export * from "./pipeline-report.js";
export * from "./simulation-report.js";
export { describeFailure, errorOf, type Failure } from "./failure.js";

export type { PoolSnapshot, RingSnapshot } from "./objects.js";
export { Observer, type Snapshot } from "./observer.js";
export { toPrometheus } from "./prometheus.js";
export type { PipelineSnapshot, StageSnapshot } from "./stages.js";

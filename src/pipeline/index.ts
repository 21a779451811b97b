export { type Pipeline, pipeline, type PortSpecifier } from "./builder.js";
export type { Frame, Frames, PacketConsumer } from "./caller-ports.js";
export { PipelineError } from "./failure.js";
export type { LogLine } from "./log.js";
export type { Order } from "./plan.js";
export type { Counts, Report, StageProgress, StageReport } from "./report.js";
export type { Incident, RestartPolicy } from "./restart.js";
export type { PipelineOptions, PipelineRun } from "./run.js";
export * from "./stage.js";
export type { Placement, StagePlacement } from "./steps.js";
export {
  type SimulationLinkOptions,
  type Simulation,
  simulation,
  type SimulationOptions,
} from "./simulation/builder.js";
export type { SimulatedStage, SimulationReport, TraceEntry } from "./simulation/model.js";
export type { Pace } from "./pacer.js";
export type { Leak } from "./leaks.js";
export { Observer, type Snapshot } from "./observe/observer.js";
export type { PoolSnapshot, RingSnapshot } from "./observe/objects.js";
export { toPrometheus } from "./observe/prometheus.js";
export type { PipelineSnapshot, StageSnapshot } from "./observe/stages.js";

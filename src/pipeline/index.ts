export { type Pipeline, pipeline, type PortSpecifier } from "./builder.js";
export type {
  Frame,
  Frames,
  Order,
  Pace,
  PacketConsumer,
  Placement,
  RestartPolicy,
  StagePlacement,
} from "./plan/index.js";
export {
  type PipelineOptions,
  type PipelineRun,
  runPipelineTask,
  type ThreadTask,
} from "./supervise/index.js";

export { Pipeline, pipeline, type PortSpecifier } from "./builder.js";
export type { EmittedBy, ResultsOf } from "./stage-types.js";
export type {
  Clause,
  Step,
  WantedStep,
  Order,
  Pace,
  Placement,
  RestartPolicy,
  StagePlacement,
} from "./plan/index.js";
export type {
  BusSinkOptions,
  BusSourceOptions,
  Frame,
  Frames,
  ObjectConsumer,
  Objects,
  PacketConsumer,
} from "./ports/index.js";
export type { TapOptions } from "./taps.js";
export { storeFrames } from "./ports/index.js";
export {
  type PipelineOptions,
  type PipelineRun,
  runPipelineTask,
  type ThreadTask,
} from "./supervise/index.js";

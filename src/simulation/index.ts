export { type Simulation, simulation, type SimulationOptions, type SimulationPace } from "./builder.js";
export type { SimulationLinkChange, SimulationLinkOptions } from "./link-options.js";
export { runSimulationTask, type SimulationTask } from "./thread-task.js";
export type { SimulationProgress } from "./run.js";
export type { SimulationRun } from "./stepping.js";
export * from "./lab.js";
export type * from "./trial.js";

export {
  type Simulation,
  simulation,
  type SimulationLinkOptions,
  type SimulationOptions,
} from "./builder.js";
export { runSimulationTask, type SimulationTask } from "./thread-task.js";

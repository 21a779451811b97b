export type { Frame, Frames, PacketConsumer } from "./caller-ports.js";
export { type Pace } from "./pace.js";
export * from "./plan.js";
export { checkDuration, type RestartPolicy } from "./restart-policy.js";
export { type Placement, portStep, type StagePlacement, stageStep } from "./settings.js";
export { drainPort, feedPort } from "./caller-ports.js";
export { assignCores, Planner } from "./planner.js";
export { checkSplits } from "./copies.js";

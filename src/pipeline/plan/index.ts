export { type Pace } from "./pace.js";
export * from "./plan.js";
export { checkDuration, type RestartPolicy } from "./restart-policy.js";
export {
  type Keyed,
  type Listening,
  listenTo,
  type Placement,
  portStep,
  type StagePlacement,
  stageStep,
} from "./settings.js";
export { replaced, stagesIn } from "./clauses.js";
export { assignCores } from "./cores.js";
export { Planner } from "./planner.js";
export { checkSplits } from "./copies.js";

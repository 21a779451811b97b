export * from "./definition.js";
export { handleOf, MAIN_OUTPUT, type StageSite } from "./context.js";
export { type LogLine, logToStderr } from "./log.js";
export { type Loadable, locate, type StepKind, type Target } from "./target.js";
export { DropReasons, MOST_REASONS, totalDrops } from "./drop-reasons.js";
export { StageInstance } from "./instance.js";
export { loadDefinition } from "./load.js";
export { seededRandom } from "./random.js";
export { type BurstOutput, LentBurst } from "./burst.js";

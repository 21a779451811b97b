import "./reclaim.js";

export { Agenda } from "./agenda.js";
export type { TimerPoolOptions } from "./format.js";
export { Timeout, type TimerHandle } from "./timeout.js";
export * from "./timer-pool.js";
export { allocatedTimers, stateOfTimer } from "./records.js";

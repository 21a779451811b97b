export { Agenda } from "./agenda.js";
export type { TimerPoolOptions } from "./format.js";
export { Timeout, type TimerHandle } from "./timeout.js";
export * from "./timer-pool.js";

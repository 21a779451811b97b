import "./reclaim.js";

export { armAlarms, msUntilAlarm } from "./alarms.js";
export { ScheduleGroup, type ScheduleGroupOptions } from "./group.js";
export { Queue, type QueueMode, type QueueOptions } from "./queue.js";
export { Scheduler } from "./scheduler.js";
export { awaitVisitors } from "./visitors.js";

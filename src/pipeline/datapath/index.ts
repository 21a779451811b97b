export { type Assignment, TERMINATE_AFTER_MS, ThreadLoop, type ThreadOutcome } from "./thread-loop.js";
export { type Host, type NodeOutcome } from "./node.js";

export { flowTablesMade } from "./flow/census.js";
export type { FlowEntry } from "./flow/entry.js";
export { type FlowEnd, FlowTable, type FlowTableOptions, type FlowTableStats } from "./flow/flow-table.js";
export { makeFlowKey } from "./flow/key.js";
export { PrefixTable, type PrefixTableOptions } from "./prefix/prefix-table.js";

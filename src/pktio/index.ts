export { checkDistinctFiles } from "./capture/index.js";
export * from "./driver.js";
export { isCapturePort, isTwoWayPort, resolvePort } from "./names.js";
export * from "./port.js";
export * from "./unix.js";

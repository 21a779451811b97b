// Loaded with the rest, since it is the supervisor that needs it, whether or not that opens a port.
import "./net/orphans.js";

export { checkDistinctFiles } from "./capture/index.js";
export * from "./driver.js";
export { isCapturePort, isPortName, type PortName, resolvePort } from "./names.js";
export * from "./port.js";
export * from "./local/index.js";
export { requireLibc } from "./net/libc.js";

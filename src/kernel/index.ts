export { instantiateKernel, type Kernel } from "./kernel.js";
export * from "./layout/arena.js";
export * from "./layout/event.js";
export * from "./layout/ring.js";
export * from "./layout/slab.js";
export * from "./layout/buddy.js";
export * from "./layout/queue.js";
export * from "./layout/timer.js";
export * from "./layout/bus.js";

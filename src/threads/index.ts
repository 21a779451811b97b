export { MAX_THREADS, Thread, Threads } from "./threads.js";
export { findThreadEntry } from "./entry-url.js";
export { postOutcome, type Replying } from "./reply.js";
export { MOST_CORES, pinThread } from "./pinning.js";

// Deals the cores that the user has named to a plan's worker threads.
import { invalidArgument, RingwayError } from "../../shm/index.js";
import { CALLER, type Plan } from "./plan.js";

/** The core of each worker thread, by the thread's name. */
export function assignCores({ nodes }: Plan, cores: readonly number[] | undefined): Map<string, number> {
  if (cores === undefined) return new Map();
  const threads = [...new Set(nodes.map((node) => node.thread))].filter((thread) => thread !== CALLER);
  if (threads.length === 0)
    throw new RingwayError(
      "ERR_INVALID_ARGUMENT",
      "pipeline",
      "cores pins worker threads, and every step runs on the calling thread",
    );
  if (cores.length < threads.length)
    throw invalidArgument(
      "pipeline",
      "the number of cores",
      `${threads.length} or more, one for each worker thread`,
      cores.length,
    );
  return new Map(threads.map((thread, i) => [thread, cores[i]]));
}

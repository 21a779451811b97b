// Checks what `pipeline()` is given, so that a mistake is reported where it is made, and not when the run starts.
import { checkPlainName } from "../pktio/index.js";
import { checkChoice, checkInteger, checkOptions, invalidArgument } from "../shm/index.js";
import { MAX_THREADS, MOST_CORES } from "../threads/index.js";
import { checkDuration } from "./plan/index.js";
import type { PipelineOptions } from "./supervise/index.js";

export function checkPipelineOptions(options: PipelineOptions): void {
  // The command's own option is kept out of the list that an error shows.
  const documented = { ...options };
  delete documented.callerLeads;
  checkOptions("pipeline", documented, [
    "name",
    "findLeaks",
    "arena",
    "pool",
    "messages",
    "clock",
    "longestGapSeconds",
    "inline",
    "copies",
    "busyPoll",
    "cores",
    "ringCapacity",
    "seed",
    "onLog",
    "onIncident",
    "stallTimeoutMs",
  ]);
  if (options.name !== undefined) checkPlainName("pipeline", options.name);
  checkInteger("pipeline", "seed", options.seed ?? 1, 0, 2 ** 32 - 1);
  checkChoice("pipeline", "clock", options.clock ?? "real", ["real", "capture"]);
  if (options.longestGapSeconds !== undefined)
    checkInteger("pipeline", "longestGapSeconds", options.longestGapSeconds, 1, 2 ** 28);
  if (options.copies !== undefined) checkInteger("pipeline", "copies", options.copies, 1, MAX_THREADS);
  if (options.cores !== undefined && !Array.isArray(options.cores))
    throw invalidArgument("pipeline", "cores", "an array of core numbers", options.cores);
  for (const core of options.cores ?? []) checkInteger("pipeline", "a core", core, 0, MOST_CORES - 1);
  if (options.ringCapacity !== undefined)
    checkInteger("pipeline", "ringCapacity", options.ringCapacity, 2, 2 ** 20);
  if (options.stallTimeoutMs !== undefined)
    checkDuration("pipeline", "stallTimeoutMs", options.stallTimeoutMs);
}

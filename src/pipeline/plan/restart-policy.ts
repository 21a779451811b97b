import { checkInteger, checkOptions, invalidArgument } from "../../shm/index.js";

/** How each worker of a stage is replaced when its handler throws or its thread dies. */
export interface RestartPolicy {
  /** Restarts after which the next failure stops the pipeline; 3 by default. It may be `Infinity`. */
  limit?: number;
  /** The wait before the first restart, which doubles with each further one; 10 by default. */
  backoffMs?: number;
  /** The longest wait; 5000 by default. */
  maxBackoffMs?: number;
  /** A worker that has run this long starts again from no restarts. Never, by default. */
  resetAfterMs?: number;
  /** Also replaces a worker that the watchdog finds stuck. */
  whenStuck?: boolean;
}

const LONGEST_MS = 2 ** 31 - 1;

/** A whole number of milliseconds that a timer can count, or `Infinity`. */
export function checkDuration(subject: string, parameter: string, value: number): number {
  return value === Infinity ? value : checkInteger(subject, parameter, value, 1, LONGEST_MS);
}

export function checkRestartPolicy(name: string, policy: RestartPolicy): Required<RestartPolicy> {
  if (typeof policy !== "object" || policy === null)
    throw invalidArgument(name, "restart", "an object, such as {} or { limit: 3 }", policy);
  checkOptions(name, policy, ["limit", "backoffMs", "maxBackoffMs", "resetAfterMs", "whenStuck"]);
  const {
    limit = 3,
    backoffMs = 10,
    maxBackoffMs = Math.max(5000, backoffMs),
    resetAfterMs = Infinity,
  } = policy;
  return {
    limit: limit === Infinity ? limit : checkInteger(name, "limit", limit, 0, Number.MAX_SAFE_INTEGER),
    backoffMs: checkInteger(name, "backoffMs", backoffMs, 0, LONGEST_MS),
    maxBackoffMs: checkInteger(name, "maxBackoffMs", maxBackoffMs, backoffMs, LONGEST_MS),
    resetAfterMs: checkDuration(name, "resetAfterMs", resetAfterMs),
    whenStuck: policy.whenStuck === true,
  };
}

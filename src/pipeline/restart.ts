import { checkInteger, checkOptions, invalidArgument } from "../shm/index.js";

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

/** Something that a pipeline has survived. */
export interface Incident {
  stage: string;
  worker: number;
  /** `"stuck"`: a handler has not returned within `watchdogMs`. `"restart"`: the worker is about to be replaced. */
  kind: "stuck" | "restart";
  message: string;
  /** What the worker failed with. */
  error?: Error;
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

/** Counts one worker's restarts against its policy. */
export class RestartBudget {
  private used = 0;

  constructor(private readonly policy: Required<RestartPolicy>) {}

  /** How long to wait before restarting a worker that ran for `ranMs`; `undefined` once the limit is reached. */
  take(ranMs: number): number | undefined {
    const { limit, backoffMs, maxBackoffMs, resetAfterMs } = this.policy;
    if (ranMs >= resetAfterMs) this.used = 0;
    if (this.used >= limit) return undefined;
    return Math.min(backoffMs * 2 ** Math.min(this.used++, 31), maxBackoffMs);
  }
}

import type { RestartPolicy } from "../plan/index.js";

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

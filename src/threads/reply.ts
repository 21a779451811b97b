// How a worker's outcome gets back to the caller. As a task's return value, one that cannot be cloned
// would be reported by piscina without saying whose result it is, or why.
import type { MessagePort } from "node:worker_threads";
import { describeFailure, type Failure } from "../report/index.js";
import type { Loadable } from "../stage/index.js";

/** What a task gets on its way to the worker. */
export interface Replying {
  reply: MessagePort;
}

/** Posts `outcome`, of which `parts` hold the results. Those that cannot be cloned are dropped, and count as failures. */
export function postOutcome(
  reply: MessagePort,
  outcome: { failure: Failure | undefined },
  parts: { result: unknown }[],
  stepAt: (position: number) => Pick<Loadable, "name" | "kind">,
): void {
  let { failure } = outcome;
  const post = (): void =>
    reply.postMessage({ ...outcome, failure: failure && { ...failure, thrown: undefined } });
  try {
    post();
  } catch {
    for (const [position, part] of parts.entries()) {
      try {
        structuredClone(part.result);
      } catch (error) {
        part.result = undefined;
        failure ??= describeFailure(stepAt(position), error);
      }
    }
    post();
  }
}

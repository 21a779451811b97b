import { realTime } from "../../shm/index.js";
import type { NodePlan } from "../plan/index.js";
import { type Control, Slot } from "../state/index.js";

/** Counted, and not timed, so that a pause of the whole process is not taken for a stuck stage. */
const CHECKS = 4;

/**
 * Calls `onStuck` once for each call of a stage's handler that outlasts its `watchdogMs`. It reads only
 * what the node writes anyway. Returns the function that ends the watch.
 */
export function watchHandlers(control: Control, { index, step }: NodePlan, onStuck: () => void): () => void {
  if (step.watchdogMs === undefined || step.watchdogMs === Infinity) return () => {};
  let last = NaN;
  let checksStuck = 0;
  const timer = realTime.setInterval(() => {
    const progress = control.read(index, Slot.Beat) + control.count(index, Slot.Received);
    const isStuck = progress === last && control.isBusy(index) && control.read(index, Slot.Ending) === 0;
    checksStuck = isStuck ? checksStuck + 1 : 0;
    last = progress;
    if (checksStuck === CHECKS) onStuck();
  }, step.watchdogMs / CHECKS);
  return () => realTime.clearInterval(timer);
}

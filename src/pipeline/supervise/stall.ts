import type { Failure } from "../../report/index.js";
import { realTime } from "../../shm/index.js";
import type { NodePlan } from "../plan/index.js";
import { type Control, readProgress, Rest, Slot } from "../state/index.js";
import { findHoarder } from "./summary.js";

const CHECKS = 4;

/**
 * Watches for the one way in which a pipeline can get stuck: stages keep every packet, so that the
 * source waits for the pool and they wait for the source. Returns the function that ends the watch.
 */
export function watchForStall(
  control: Control,
  nodes: NodePlan[],
  timeoutMs: number,
  onStall: (failure: Failure) => void,
): () => void {
  if (timeoutMs === Infinity) return () => {};
  let lastMoved = -1;
  let lastBeats: number[] = [];
  let checksStalled = 0;
  const timer = realTime.setInterval(() => {
    const beats = nodes.map((node) => control.read(node.index, Slot.Beat));
    // A thread that polls busily is still marked as resting while it is in the first call after that.
    const rests = nodes.map(({ index }) =>
      beats[index] % 2 !== 0 && beats[index] === lastBeats[index]
        ? Rest.Active
        : control.read(index, Slot.Rest),
    );
    lastBeats = beats;
    const moved = nodes.reduce(
      (sum, { index }) => sum + control.count(index, Slot.Received) + control.count(index, Slot.Sent),
      0,
    );
    checksStalled =
      moved === lastMoved && rests.includes(Rest.Starved) && !rests.includes(Rest.Active)
        ? checksStalled + 1
        : 0;
    lastMoved = moved;
    if (checksStalled === CHECKS) onStall(blame(control, nodes));
  }, timeoutMs / CHECKS);
  return () => realTime.clearInterval(timer);
}

function blame(control: Control, nodes: NodePlan[]): Failure {
  const stage = findHoarder(readProgress(control, nodes));
  const subject = stage?.name ?? "pipeline";
  const finding = stage
    ? `has neither sent nor freed ${stage.received - stage.sent - stage.freed - stage.lost} packets`
    : "packets were allocated and never sent or freed";
  const reason = `${finding}, and the source is waiting for them; send or free every packet, or make the pool larger`;
  return { stage: subject, code: "ERR_STALLED", subject, reason };
}

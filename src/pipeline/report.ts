import type { PoolStats } from "../pool/index.js";
import { type Control, Slot } from "./control.js";
import type { NodeOutcome } from "./node.js";
import type { NodePlan, Step } from "./plan.js";

export interface Counts {
  /** Packets taken from the step before, or by a source from its port. */
  received: number;
  /** Packets sent on, or by a sink to its port. */
  sent: number;
  /** Packets that a stage's handler freed or dropped in the call that got them. */
  freed: number;
}

export interface StageProgress extends Counts {
  name: string;
  kind: "source" | "stage" | "sink";
  /** Captured bytes through a source's or sink's port. */
  bytes: number;
  workers: Counts[];
}

export interface StageReport extends StageProgress {
  /** Dropped packets by reason: the stage's or port's own, "unconnected" and "aborted". */
  drops: Record<string, number>;
  /** How a live port moved its packets. */
  method?: string;
}

export interface Report<Results = Record<string, unknown[]>> {
  /** From when every thread was set up until the last was done. */
  seconds: number;
  /** Whether `stop()` was called. */
  stopped: boolean;
  /** Sources, stages and sinks, in the order in which they were added. */
  stages: StageReport[];
  /** What each stage's `end()` returned, by name, one for each worker. */
  results: Results;
  /** `inUse` is 0 when every packet is back. */
  pool: PoolStats;
}

function stepsOf(nodes: NodePlan[]): { step: Step; workers: NodePlan[] }[] {
  const steps = new Set(nodes.map((node) => node.step).filter((step) => step.kind !== "relay"));
  return [...steps].map((step) => ({ step, workers: nodes.filter((node) => node.step === step) }));
}

export function readProgress(control: Control, nodes: NodePlan[]): StageProgress[] {
  return stepsOf(nodes).map(({ step, workers }) => {
    const countsOf = (some: NodePlan[]): Counts => {
      const sum = (counter: Slot): number =>
        some.reduce((total, node) => total + control.count(node.index, counter), 0);
      return { received: sum(Slot.Received), sent: sum(Slot.Sent), freed: sum(Slot.Freed) };
    };
    return {
      name: step.name,
      kind: step.kind as StageProgress["kind"],
      ...countsOf(workers),
      bytes: control.count(workers[0].index, Slot.Bytes),
      workers: workers.map((node) => countsOf([node])),
    };
  });
}

/** The final counts with the nodes' drops and results. A relay's drops go to the stage that it feeds. */
export function summarize(
  control: Control,
  nodes: NodePlan[],
  outcomes: NodeOutcome[],
): Pick<Report, "stages" | "results"> {
  const steps = stepsOf(nodes);
  const stages = readProgress(control, nodes).map((progress, i) => {
    // A relay comes right after the workers that it feeds.
    const own = outcomes.filter(
      ({ index }) => nodes[nodes[index].step.kind === "relay" ? index - 1 : index].step === steps[i].step,
    );
    const drops = new Map<string, number>();
    for (const [reason, count] of own.flatMap((outcome) => Object.entries(outcome.drops)))
      drops.set(reason, (drops.get(reason) ?? 0) + count);
    const { method } = own[0] ?? {};
    return { ...progress, drops: Object.fromEntries(drops), ...(method && { method }) };
  });
  const results = steps
    .filter(({ step }) => step.kind === "stage")
    .map(
      ({ step, workers }) =>
        [
          step.name,
          workers.map((node) => outcomes.find(({ index }) => index === node.index)?.result),
        ] as const,
    );
  return { stages, results: Object.fromEntries(results) };
}

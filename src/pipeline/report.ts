import type { PoolStats } from "../pool/index.js";
import { type Control, Slot } from "./control.js";
import { readDrops } from "./drops.js";
import type { Leak } from "./leaks.js";
import type { NodeOutcome } from "./node.js";
import type { NodeOutline } from "./plan.js";

export interface Counts {
  /** Packets taken from the step before, or by a source from its port. */
  received: number;
  /** Packets sent on, or by a sink to its port. */
  sent: number;
  /** Packets that a stage's handler freed or dropped in the call that got them. */
  freed: number;
  /** Packets that it held when its thread died, or that its handler threw on before a restart. */
  lost: number;
  restarts: number;
}

export interface StageProgress extends Counts {
  name: string;
  kind: "source" | "stage" | "sink";
  /** Captured bytes through a source's or sink's port. */
  bytes: number;
  /** Dropped packets by reason: the stage's or port's own, "unconnected" and "aborted". */
  drops: Record<string, number>;
  workers: Counts[];
}

export interface StageReport extends StageProgress {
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
  /** With `findLeaks`: who kept events to the end. */
  leaks?: Leak[];
}

/** A step's workers are numbered in a row. */
export function stepsOf(nodes: NodeOutline[]): { step: NodeOutline["step"]; workers: NodeOutline[] }[] {
  return nodes
    .filter(({ worker, step }) => worker === 0 && step.kind !== "relay")
    .map(({ step, index }) => ({
      step,
      workers: nodes.filter((node) => node.index - node.worker === index),
    }));
}

export function readProgress(control: Control, nodes: NodeOutline[]): StageProgress[] {
  return stepsOf(nodes).map(({ step, workers }) => {
    const countsOf = (some: NodeOutline[]): Counts => {
      const sum = (counter: Slot): number =>
        some.reduce((total, node) => total + control.count(node.index, counter), 0);
      const restarts = some.reduce((total, node) => total + control.read(node.index, Slot.Restarts), 0);
      return {
        received: sum(Slot.Received),
        sent: sum(Slot.Sent),
        freed: sum(Slot.Freed),
        lost: sum(Slot.Lost),
        restarts,
      };
    };
    // A relay comes right after the workers that it feeds, and its drops go to their stage.
    const next = nodes[workers[workers.length - 1].index + 1];
    const drops = new Map<string, number>();
    for (const { index } of next?.step.kind === "relay" ? [...workers, next] : workers) {
      for (const [reason, count] of readDrops(control.arena, control.slot(index) + Slot.Drops))
        if (count > 0) drops.set(reason, (drops.get(reason) ?? 0) + count);
    }
    return {
      name: step.name,
      kind: step.kind as StageProgress["kind"],
      ...countsOf(workers),
      bytes: control.count(workers[0].index, Slot.Bytes),
      drops: Object.fromEntries(drops),
      workers: workers.map((node) => countsOf([node])),
    };
  });
}

/** The final counts with the nodes' results. */
export function summarize(
  control: Control,
  nodes: NodeOutline[],
  outcomes: NodeOutcome[],
): Pick<Report, "stages" | "results"> {
  const steps = stepsOf(nodes);
  const stages = readProgress(control, nodes).map((progress, i) => {
    const { method } = outcomes.find(({ index }) => index === steps[i].workers[0].index) ?? {};
    return { ...progress, ...(method && { method }) };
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

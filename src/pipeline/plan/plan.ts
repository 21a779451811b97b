// What a pipeline is made of: steps, a node for each worker of a step, and the lanes between the nodes.
import { isTwoWayPort } from "../../pktio/index.js";
import type { Loadable } from "../../stage/index.js";
import type { Pace } from "./pace.js";
import type { RestartPolicy } from "./restart-policy.js";

export type Order = "any" | "flow" | "input";

/** The name of the thread that calls `run`. */
export const CALLER = "caller";

export interface Step extends Loadable {
  options: unknown;
  workers: number;
  order: Order;
  thread: string | undefined;
  pace?: Pace;
  restart?: Required<RestartPolicy>;
  watchdogMs?: number;
}

/** A line of the builder: a step, or the branches of the stage before it. */
export type Clause = Step | { kind: "branch"; routes: Record<string, readonly Clause[]> };

/** Rings that one node reads. With `inTurn`, it takes one marked batch from each in turn. */
export interface InletPlan {
  lanes: string[];
  inTurn: boolean;
}

/** Rings that one output writes, one for each worker of the next step. */
export interface OutletPlan {
  lanes: string[];
  order: Order;
}

export interface NodePlan {
  index: number;
  step: Step;
  worker: number;
  thread: string;
  inlets: InletPlan[];
  outlets: Record<string, OutletPlan>;
}

export type NodeOutline = Omit<NodePlan, "step" | "outlets"> & { step: Pick<Step, "name" | "kind"> };

export interface Plan {
  nodes: NodePlan[];
  lanes: { name: string; capacity: number }[];
}

/** The string of the step's port, if a source and a sink that both name it should share one. */
export function twoWayPortOf({ target }: Step): string | undefined {
  return target && "port" in target && isTwoWayPort(target.port) ? target.port : undefined;
}

export function restoresOrder(step: Step): boolean {
  return step.order === "input" && step.workers > 1;
}

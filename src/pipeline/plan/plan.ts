// What a pipeline is made of: steps, a node for each worker of a step, and the lanes between the nodes.
import type { PortShare, PortTraits } from "../../pktio/index.js";
import type { Loadable, SpreadPlan } from "../../stage/index.js";
import type { Pace } from "./pace.js";
import type { RestartPolicy } from "./restart-policy.js";

/** How a stage's workers share its input: whichever has room, by flow, or in turn with the order restored afterwards. */
export type Order = "any" | "flow" | "input";

/** The name of the thread that calls `run`. */
export const CALLER = "caller";

export interface Step extends Loadable {
  options: unknown;
  workers: number;
  order: Order;
  thread: string | undefined;
  /** A port's, unless only the thread that loads its module can tell. */
  traits?: PortTraits;
  pace?: Pace;
  restart?: Required<RestartPolicy>;
  watchdogMs?: number;
  /** Whether a `key` chooses its workers. */
  isKeyed?: boolean;
}

/** A step as the builder has it, with what is not for its own threads. */
export interface WantedStep extends Step {
  spread?: SpreadPlan;
  /** The sink for what it emits. */
  emitsTo?: Step;
}

/** The names of the outputs for what a stage emits and for the packets that it drops. No branch can have them. */
export const EMITTED = "\0emitted";
export const DROPPED = "\0dropped";

/** A line of the builder: a step, the branches of the stage before it, or a sink for what stages drop. */
export type Clause =
  | WantedStep
  | { kind: "branch"; routes: Record<string, readonly Clause[]> }
  | { kind: "drops"; sink: Step; filter: string | undefined };

/** What leads from one node to one other. */
export interface LanePlan {
  name: string;
  capacity: number;
  /** Whether the two share a thread. If not, the lane is a ring of this name. */
  isLocal: boolean;
  /** The index of the node that reads it. */
  receiver: number;
}

/** Lanes that one node reads. With `inTurn`, it takes one marked batch from each in turn. */
export interface InletPlan {
  lanes: LanePlan[];
  inTurn: boolean;
}

/** Lanes that one output writes, one for each worker of the next step. */
export interface OutletPlan {
  lanes: LanePlan[];
  order: Order;
  /** Chooses the lane, in place of `order`. `step` is the name of the stage whose key it is. */
  spread?: { step: string; by: SpreadPlan };
}

export interface NodePlan {
  index: number;
  step: Step;
  worker: number;
  thread: string;
  /** Whether it parses each burst as that comes in. A stage need not if the one before it, on its thread, has done so. */
  parses?: boolean;
  /** Whether its lanes carry capture time, which datapath/stamps.ts explains. */
  isTimed: boolean;
  /** Whether its input comes in batches whose ends it must pass on, so that their order can be restored. */
  hasBatches: boolean;
  /** Chooses the dropped packets that go to `DROPPED`. */
  dropFilter?: string;
  /** For a port that is one of several copies. */
  share?: Omit<PortShare, "common">;
  /** The indexes of the sources that lead to it. */
  sources: number[];
  inlets: InletPlan[];
  outlets: Record<string, OutletPlan>;
}

export type NodeOutline = Omit<NodePlan, "step" | "outlets" | "sources" | "isTimed" | "hasBatches"> & {
  step: Pick<Step, "name" | "kind">;
};

export interface Plan {
  /** Whether the first thread to be set up may begin. The others are copies of it, so what could fail in them has been tried. */
  readonly startsEarly: boolean;
  nodes: NodePlan[];
  lanes: LanePlan[];
}

/** What a source and a sink have alike if they name the same port: its string, its module's URL, or itself. */
export function portKeyOf({ target }: Step): unknown {
  return target && Object.values(target)[0];
}

/** Whether two steps are the source and the sink of one two-way port. */
export function areTwoWays(a: Step, b: Step): boolean {
  return (
    a.traits?.twoWay === true &&
    b.kind === (a.kind === "source" ? "sink" : "source") &&
    portKeyOf(a) === portKeyOf(b)
  );
}

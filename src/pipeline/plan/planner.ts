// Turns the builder's steps into nodes (one for each worker of a step), the rings between them, and threads.
import { availableParallelism } from "node:os";
import { isCapturePort } from "../../pktio/index.js";
import { invalidArgument, RingwayError } from "../../shm/index.js";
import { MAIN_OUTPUT } from "../../stage/index.js";
import { MAX_THREADS } from "../../threads/index.js";
import {
  CALLER,
  type Clause,
  type NodePlan,
  type Plan,
  restoresOrder,
  type Step,
  twoWayPortOf,
} from "./plan.js";

/** An output of all of a step's workers that is not connected yet. */
interface Tail {
  nodes: NodePlan[];
  output: string;
}

const SMALLEST_LANE = 256;

/**
 * Every ring has one writer and one reader. A stage that restores order is dealt batches in turn by
 * exactly one node, and collected in turn by exactly one; where there would be more, or that one could
 * be restarted and so forget whose turn it is, a relay stands in.
 */
export class Planner implements Plan {
  readonly nodes: NodePlan[] = [];
  readonly lanes: Plan["lanes"] = [];

  constructor(
    clauses: readonly Clause[],
    private readonly prefix: string,
    private readonly inline: boolean,
    private readonly ringCapacity: number,
  ) {
    const loose = this.follow(clauses, []).find((tail) => tail.nodes[0].step.kind === "source");
    if (loose || this.nodes.length === 0)
      throw misuse(loose?.nodes[0].step.name ?? "pipeline", "needs a from() and then a stage() or to()");
    const threads = new Set(this.nodes.map((node) => node.thread)).size;
    if (threads > MAX_THREADS)
      throw invalidArgument("pipeline", "the number of threads", `${MAX_THREADS} at most`, threads);
    if (threads > availableParallelism()) this.joinPorts();
  }

  /**
   * Where cores are short, a source and a sink are faster on one thread, which frees packets into the cache
   * that it allocates from. Ports that keep time, or that open only when a peer does, are left apart.
   */
  private joinPorts(): void {
    const ports = this.nodes.filter(({ step }) => step.kind === "source" || step.kind === "sink");
    const canShare = ({ step: { target, thread, pace } }: NodePlan): boolean =>
      "port" in target! &&
      (isCapturePort(target.port) || /^(gen|null):/.test(target.port)) &&
      [thread, pace?.rate, pace?.replay].every((setting) => setting === undefined);
    if (ports.length !== 2 || ports[1].step.kind !== "sink" || !ports.every(canShare)) return;
    const [source, sink] = ports.map(({ thread }) => thread);
    for (const node of this.nodes) if (node.thread === sink) node.thread = source;
  }

  private follow(clauses: readonly Clause[], tails: Tail[]): Tail[] {
    clauses.forEach((clause, i) => {
      if (clause.kind === "source") {
        tails = [...tails, { nodes: this.place(clause), output: MAIN_OUTPUT }];
      } else if (clause.kind === "branch") {
        if (clauses[i - 1]?.kind !== "stage")
          throw misuse("pipeline", "branch() must come right after stage()");
        const { nodes } = tails[0];
        for (const [output, route] of Object.entries(clause.routes)) {
          for (const node of nodes) node.outlets[output] = { lanes: [], order: "any" };
          tails = [...tails, ...this.follow(route, [{ nodes, output }])];
        }
      } else {
        if (tails.length === 0)
          throw misuse(clause.name, "has no input: nothing comes before it, or all of that ends in to()");
        const nodes = this.place(clause);
        this.feed(nodes, tails);
        tails = clause.kind === "sink" ? [] : [{ nodes, output: MAIN_OUTPUT }];
      }
    });
    return tails;
  }

  private place(wanted: Step): NodePlan[] {
    let { name } = wanted;
    // The source and the sink of one two-way port go by the same name.
    const isTaken = ({ step }: NodePlan): boolean =>
      step.name === name &&
      !(twoWayPortOf(wanted) && twoWayPortOf(step) === twoWayPortOf(wanted) && step.kind !== wanted.kind);
    for (let n = 2; this.nodes.some(isTaken); n++) name = `${wanted.name}-${n}`;
    const step = { ...wanted, name, restart: this.inline ? undefined : wanted.restart };
    const thread = this.inline
      ? CALLER
      : (step.thread ?? twoWayPortOf(step) ?? `${this.prefix}${this.nodes.length}`);
    return Array.from({ length: step.workers }, (_, worker) => {
      const node: NodePlan = {
        index: this.nodes.length,
        step,
        worker,
        thread: worker === 0 || thread === CALLER ? thread : `${thread}#${worker}`,
        inlets: [],
        outlets: { [MAIN_OUTPUT]: { lanes: [], order: "any" } },
      };
      this.nodes.push(node);
      return node;
    });
  }

  private feed(receivers: NodePlan[], tails: Tail[]): void {
    const [{ step, thread }] = receivers;
    const senders = tails.flatMap((tail) => tail.nodes).length;
    const needsRelay = ({ nodes: [{ step: before }] }: Tail): boolean =>
      (restoresOrder(before) && (receivers.length > 1 || step.restart !== undefined)) ||
      (restoresOrder(step) && (senders > 1 || before.restart !== undefined));
    const relayed = tails.filter(needsRelay);
    if (relayed.length > 0) {
      const name = `relay to ${step.name}`;
      const relay = this.place({
        kind: "relay",
        name,
        target: undefined,
        options: undefined,
        workers: 1,
        order: "any",
        thread: step.restart ? undefined : thread,
      });
      for (const tail of relayed) this.connect(tail, relay);
      this.connect({ nodes: relay, output: MAIN_OUTPUT }, receivers);
    }
    for (const tail of tails) if (!needsRelay(tail)) this.connect(tail, receivers);
  }

  private connect({ nodes: senders, output }: Tail, receivers: NodePlan[]): void {
    const share = Math.ceil(this.ringCapacity / (senders.length * receivers.length));
    const capacity = Math.max(share, Math.min(SMALLEST_LANE, this.ringCapacity));
    const order = receivers.length > 1 ? receivers[0].step.order : "any";
    for (const sender of senders) sender.outlets[output].order = order;
    for (const receiver of receivers) {
      const lanes = senders.map((sender) => {
        const name = `${this.prefix}ring-${this.lanes.length}`;
        this.lanes.push({ name, capacity });
        sender.outlets[output].lanes.push(name);
        return name;
      });
      receiver.inlets.push({ lanes, inTurn: restoresOrder(senders[0].step) });
    }
  }
}

function misuse(subject: string, reason: string): RingwayError {
  return new RingwayError("ERR_INVALID_ARGUMENT", subject, reason);
}

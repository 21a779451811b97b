// Turns the builder's steps into nodes (one for each worker of a step), the rings between them, and threads.
import { availableParallelism } from "node:os";
import { Owner } from "../../kernel/index.js";
import { invalidArgument, RingwayError } from "../../shm/index.js";
import { MAIN_OUTPUT, type SpreadPlan } from "../../stage/index.js";
import { MAX_THREADS } from "../../threads/index.js";
import { isCopied, needsFlows } from "./copies.js";
import {
  areTwoWays,
  CALLER,
  type Clause,
  type LanePlan,
  type NodePlan,
  type Plan,
  portKeyOf,
  DROPPED,
  EMITTED,
  type Step,
  type WantedStep,
} from "./plan.js";

/** An output of all of a step's workers that is not connected yet. */
interface Tail {
  nodes: NodePlan[];
  output: string;
}

export interface PlanOptions {
  inline?: boolean;
  ringCapacity?: number;
  copies?: number;
  callerLeads?: boolean;
  clock?: "real" | "capture";
}

const SMALLEST_LANE = 256;
/** So many can be told apart in the owner of a packet that has been sent. */
const MOST_NODES = 2 ** (31 - Owner.SenderShift);

/**
 * Every lane has one writer and one reader. Where two steps cannot be joined directly, the planner puts a relay between
 * them, which is a stage that passes everything on. There are three such cases:
 *
 * - A stage with `order: "input"` is dealt batches in turn by exactly one node, and they are collected in turn by exactly one.
 *   A relay is that node where there would be several, or where a restart would make the node forget whose turn it is.
 * - On capture time, a relay merges the lanes by time for a stage that may be restarted, which would forget their times.
 * - A key that is given as a function exists only on the calling thread, so a relay there chooses the workers.
 */
export class Planner implements Plan {
  readonly nodes: NodePlan[] = [];
  readonly lanes: LanePlan[] = [];
  /** The sender and the receiver of each lane. */
  private readonly ends: [NodePlan, NodePlan][] = [];
  private readonly byFlow: boolean;
  private dropTap: Extract<Clause, { kind: "drops" }> | undefined;
  private readonly emitting: { nodes: NodePlan[]; sink: Step }[] = [];

  constructor(
    clauses: readonly Clause[],
    private readonly prefix: string,
    private readonly options: PlanOptions,
  ) {
    this.byFlow = needsFlows(clauses);
    const loose = this.follow(clauses, []).find((tail) => tail.nodes[0].step.kind === "source");
    if (loose || this.nodes.length === 0)
      throw misuse(
        loose?.nodes[0].step.name ?? "pipeline",
        "needs a from() and then a stage() or to() (each returns a new pipeline, so keep what it returns)",
      );
    // These come last, so that asking for them moves no other step in the report.
    for (const { nodes, sink } of this.emitting) {
      for (const node of nodes) node.outlets[EMITTED] = { lanes: [], order: "any" };
      this.feed(this.place({ ...sink, name: `${nodes[0].step.name} emits` }), [{ nodes, output: EMITTED }]);
    }
    if (this.dropTap) this.tapDrops(this.dropTap);
    if (this.isTimed) this.checkTimed();
    const threads = new Set(this.nodes.map((node) => node.thread)).size;
    if (threads > MAX_THREADS)
      throw invalidArgument("pipeline", "the number of threads", `${MAX_THREADS} at most`, threads);
    if (this.nodes.length > MOST_NODES)
      throw invalidArgument(
        "pipeline",
        "the number of all steps' workers",
        `${MOST_NODES} at most`,
        this.nodes.length,
      );
    if (threads > availableParallelism() && options.copies === undefined) this.joinPorts();
    this.ends.forEach(([sender, receiver], i) => {
      const isLocal = (this.lanes[i].isLocal = sender.thread === receiver.thread);
      if (receiver.step.kind === "stage" && !(isLocal && sender.step.kind === "stage"))
        receiver.parses = true;
    });
  }

  /**
   * Where cores are short, a source and a sink are faster on one thread, which frees packets into the cache
   * that it allocates from. Ports that keep time, or that open only when a peer does, are left apart.
   */
  private joinPorts(): void {
    const ports = this.nodes.filter(({ step }) => step.kind === "source" || step.kind === "sink");
    const canShare = ({ step: { traits, thread, pace } }: NodePlan): boolean =>
      traits?.sharesThread === true &&
      [thread, pace?.rate, pace?.replay].every((setting) => setting === undefined);
    if (ports.length !== 2 || ports[1].step.kind !== "sink" || !ports.every(canShare)) return;
    const [source, sink] = ports.map(({ thread }) => thread);
    for (const node of this.nodes) if (node.thread === sink) node.thread = source;
  }

  get startsEarly(): boolean {
    return this.options.callerLeads === true && this.nodes.every(({ share }) => share !== undefined);
  }

  private tapDrops({ sink, filter }: Extract<Clause, { kind: "drops" }>): void {
    const stages = this.nodes.filter(({ step }) => step.kind === "stage");
    for (const node of stages) {
      node.outlets[DROPPED] = { lanes: [], order: "any" };
      node.dropFilter = filter;
    }
    const steps = [...new Set(stages.map(({ step }) => step))];
    this.feed(
      this.place(sink),
      steps.map((each) => ({ nodes: stages.filter(({ step }) => step === each), output: DROPPED })),
    );
  }

  private get isTimed(): boolean {
    return this.options.clock === "capture";
  }

  /** The clock is that of one sequence of packets. */
  private checkTimed(): void {
    const [first, second] = this.nodes.filter(({ step }) => step.kind === "source");
    if (second?.step === first.step)
      throw misuse(first.step.name, "cannot run in copies on capture time; give the stages workers instead");
    if (second)
      throw misuse(
        second.step.name,
        "capture time needs a single source; from([paths]) merges captures into one",
      );
  }

  private follow(clauses: readonly Clause[], tails: Tail[]): Tail[] {
    clauses.forEach((clause, i) => {
      if (clause.kind === "source") {
        tails = [...tails, { nodes: this.place(clause), output: MAIN_OUTPUT }];
      } else if (clause.kind === "drops") {
        if (this.dropTap)
          throw misuse("pipeline", "can have only one tapDrops(), which takes the drops of all its stages");
        this.dropTap = clause;
      } else if (clause.kind === "branch") {
        if (!mayBranch(clauses[i - 1])) throw misuse("pipeline", "branch() must come right after stage()");
        const { nodes } = tails[tails.length - 1];
        for (const [output, route] of Object.entries(clause.routes)) {
          for (const node of nodes) node.outlets[output] = { lanes: [], order: "any" };
          tails = [...tails, ...this.follow(route, [{ nodes, output }])];
        }
      } else {
        if (tails.length === 0)
          throw misuse(clause.name, "has no input: nothing comes before it, or all of that ends in to()");
        const nodes = this.place(clause);
        this.feed(nodes, tails, clause.spread);
        tails = clause.kind === "sink" ? [] : [{ nodes, output: MAIN_OUTPUT }];
      }
    });
    return tails;
  }

  private place({ spread, emitsTo, ...wanted }: WantedStep): NodePlan[] {
    let { name } = wanted;
    // The source and the sink of one two-way port go by the same name.
    const isTaken = ({ step }: NodePlan): boolean => step.name === name && !areTwoWays(wanted, step);
    for (let n = 2; this.nodes.some(isTaken); n++) name = `${wanted.name}-${n}`;
    const { inline, copies, callerLeads } = this.options;
    if (spread !== undefined && (copies ?? 1) > 1)
      throw misuse(
        name,
        "cannot run in copies: a key needs to move packets between threads; give the stage workers instead",
      );
    const inCopies = copies !== undefined && isCopied(wanted, copies, this.byFlow);
    const step = { ...wanted, name, restart: inline ? undefined : wanted.restart };
    if (inCopies) step.workers = copies;
    if (inCopies && step.pace?.rate) step.pace = { ...step.pace, rate: step.pace.rate / copies };
    const thread = inline ? CALLER : inCopies ? `${this.prefix}copy` : this.threadFor(step);
    const first = inCopies && callerLeads ? CALLER : thread;
    const nodes = Array.from({ length: step.workers }, (_, worker) => {
      const node: NodePlan = {
        index: this.nodes.length,
        step,
        worker,
        thread: worker === 0 ? first : thread === CALLER ? thread : `${thread}#${worker}`,
        share: inCopies && copies > 1 ? { index: worker, count: copies, byFlow: this.byFlow } : undefined,
        sources: step.kind === "source" ? [this.nodes.length] : [],
        isTimed: this.isTimed,
        // On capture time, merging by time restores the order.
        hasBatches: step.order === "input" && step.workers > 1 && !this.isTimed,
        inlets: [],
        outlets: { [MAIN_OUTPUT]: { lanes: [], order: "any" } },
      };
      this.nodes.push(node);
      return node;
    });
    if (emitsTo) this.emitting.push({ nodes, sink: emitsTo });
    return nodes;
  }

  private threadFor(step: Step): string {
    return (
      step.thread ?? (step.traits?.twoWay ? String(portKeyOf(step)) : `${this.prefix}${this.nodes.length}`)
    );
  }

  private feed(receivers: NodePlan[], tails: Tail[], spread?: SpreadPlan): void {
    const [{ step, thread, share, hasBatches }] = receivers;
    if (share) {
      // Each copy feeds only itself.
      for (const { nodes, output } of tails)
        nodes.forEach((node, copy) => this.connect({ nodes: [node], output }, [receivers[copy]]));
      return;
    }
    const senders = tails.flatMap((tail) => tail.nodes).length;
    const needsCaller = typeof spread === "function" && receivers.length > 1;
    const needsRelay = ({ nodes: [before] }: Tail): boolean =>
      (before.hasBatches && (receivers.length > 1 || step.restart !== undefined)) ||
      (hasBatches && (senders > 1 || before.step.restart !== undefined)) ||
      (this.isTimed && senders > 1 && step.restart !== undefined) ||
      (needsCaller && before.thread !== CALLER);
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
        thread: needsCaller ? CALLER : step.restart ? undefined : thread,
      });
      for (const tail of relayed) this.connect(tail, relay);
      this.connect({ nodes: relay, output: MAIN_OUTPUT }, receivers, spread);
    }
    for (const tail of tails) if (!needsRelay(tail)) this.connect(tail, receivers, spread);
  }

  private connect({ nodes: senders, output }: Tail, receivers: NodePlan[], spread?: SpreadPlan): void {
    const { ringCapacity = 2048 } = this.options;
    const part = Math.ceil(ringCapacity / (senders.length * receivers.length));
    const capacity = Math.max(part, Math.min(SMALLEST_LANE, ringCapacity));
    const [{ step, hasBatches }] = receivers;
    const order = receivers.length > 1 && (step.order === "flow" || hasBatches) ? step.order : "any";
    for (const sender of senders)
      Object.assign(
        sender.outlets[output],
        { order },
        receivers.length > 1 && spread && { spread: { step: step.name, by: spread } },
      );
    for (const receiver of receivers) {
      const lanes = senders.map((sender) => {
        const lane = {
          name: `${this.prefix}ring-${this.lanes.length}`,
          capacity,
          isLocal: false,
          receiver: receiver.index,
        };
        this.lanes.push(lane);
        this.ends.push([sender, receiver]);
        sender.outlets[output].lanes.push(lane);
        return lane;
      });
      receiver.sources = [...new Set([receiver, ...senders].flatMap((node) => node.sources))];
      receiver.inlets.push({ lanes, inTurn: senders[0].hasBatches });
    }
  }
}

/** A source that is no port's string may be a stage. */
function mayBranch(clause: Clause | undefined): boolean {
  return clause?.kind === "stage" || (clause?.kind === "source" && clause.traits === undefined);
}

function misuse(subject: string, reason: string): RingwayError {
  return new RingwayError("ERR_INVALID_ARGUMENT", subject, reason);
}

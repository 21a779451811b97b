import type { Port } from "../../pktio/index.js";
import type { PacketHandle, PacketPool } from "../../pool/index.js";
import { isOwned, lastNs, readMonotonic, weightOf } from "../../shm/index.js";
import type { MessageSupply } from "../../stage/index.js";
import type { LanePlan, NodePlan, OutletPlan } from "../plan/index.js";
import { type Control, DropCounter, InHand, sentBitsOf, Slot } from "../state/index.js";
import { Inlet } from "./inlet.js";
import type { Lane } from "./lane.js";
import { Outlet } from "./outlet.js";
import type { Stamp } from "./stamps.js";

/** What a node gets from the thread that runs it. */
export interface Host {
  readonly pool: PacketPool;
  readonly messages: MessageSupply;
  readonly control: Control;
  readonly seed: number;
  /** On capture time, a longer gap between two packets counts as this many seconds. */
  readonly longestGapSeconds: number;
  /** The thread's nodes, in the order in which they are polled. */
  readonly plans: NodePlan[];
  /** The two-way ports that are open, by `portKeyOf`. */
  readonly twoWayPorts: Map<unknown, Port>;
  /** Whether the thread spins where it would sleep. */
  readonly busyPoll: boolean;
  /** Aborts when sources should stop waiting. */
  readonly stopSignal: AbortSignal;
  /** Aborts when sinks should stop waiting. */
  readonly giveUpSignal: AbortSignal;
  /** Whether the thread is in its event loop, and so needs `wake` to notice anything. */
  readonly asleep: boolean;
  wake(): void;
  /** The same object for both ends of a lane within the thread. */
  laneOf(plan: LanePlan): Lane;
  log(node: NodePlan, message: string): void;
  /** Records an error that lets the rest of the pipeline drain. */
  failSoftly(node: NodePlan, error: unknown): void;
  /** The same from a callback, which may come after the thread's work is done. */
  failLate(node: NodePlan, error: unknown): void;
}

export interface NodeOutcome {
  index: number;
  result: unknown;
  /** Whether it is a stage, which a source may be too. */
  isStage?: boolean;
  method?: string;
  warnings?: Record<string, number>;
}

/** One worker of one step. Its host calls `poll` again and again; nothing in it ever blocks. */
export abstract class Node {
  done = false;
  /** Whether it waits for a promise, which needs the event loop. */
  pending = false;
  /** Whether it waits for a packet to be freed. */
  starved = false;
  /** Whether it has found no work, but wants to be polled again at once. */
  isExpecting = false;
  protected result: unknown;
  protected method: string | undefined;
  warnings: Record<string, number> | undefined;
  protected readonly drops: DropCounter;
  /** An error from outside a poll, for the next poll to throw. */
  protected rejection: { error: unknown } | undefined;
  protected readonly inHand: InHand;
  protected readonly slot: number;
  protected readonly words: Int32Array;
  protected readonly doubles: Float64Array;

  constructor(
    protected readonly host: Host,
    readonly plan: NodePlan,
  ) {
    this.slot = host.control.slot(plan.index);
    this.words = host.pool.arena.words;
    this.doubles = host.pool.arena.doubles;
    this.inHand = new InHand(host.pool.arena, this.slot);
    this.drops = new DropCounter(host.pool.arena, this.slot + Slot.Drops);
  }

  get outcome(): NodeOutcome {
    return {
      index: this.plan.index,
      result: this.result,
      method: this.method,
      warnings: this.warnings,
    };
  }

  /** Whether it waits for something that only the event loop can bring. */
  get needsEventLoop(): boolean {
    return this.pending;
  }

  /** Whether time alone will give it work. */
  get isPacing(): boolean {
    return false;
  }

  abstract open(): Promise<void>;

  /** Does a bounded piece of work. False if nothing changed, which is what lets the thread sleep. */
  poll(): boolean {
    if (this.rejection) throw this.rejection.error;
    if (this.done) return false;
    const beat = (this.slot + Slot.Beat) >> 2;
    this.words[beat]++;
    try {
      return this.host.control.isObserved ? this.advanceTimed() : this.advance();
    } finally {
      this.words[beat]++;
    }
  }

  /** After a failure: from now on, does only what loses the least before it is replaced. False if it will not be. */
  handOver(): boolean {
    return false;
  }

  /** Arms the signals after which `poll` may get further. */
  abstract armSignals(): void;

  /** How long the thread may sleep before the node has something to do. */
  sleepLimitMs(): number {
    return Infinity;
  }

  /** Called before the thread rests, and now and then when it does not. */
  settle(): void {}

  /** Frees what it holds, however far it got. */
  abstract close(): Promise<void>;

  protected abstract advance(): boolean;

  private advanceTimed(): boolean {
    const { doubles, slot } = this;
    const { arena } = this.host.pool;
    readMonotonic(arena);
    const start = (doubles[(slot + Slot.BusySince) >> 3] = lastNs[0]);
    let moved;
    try {
      moved = this.advance();
    } finally {
      doubles[(slot + Slot.BusySince) >> 3] = 0;
    }
    if (!moved) return false;
    readMonotonic(arena);
    doubles[(slot + Slot.BusyNs) >> 3] += lastNs[0] - start;
    return true;
  }

  protected openInlet(): Inlet {
    const { host, plan } = this;
    return new Inlet(host.pool.arena, plan, host.control.input(plan.index), (lane) => host.laneOf(lane));
  }

  protected openOutlet(outlet: OutletPlan, stamp: Stamp | undefined): Outlet {
    const { host, plan } = this;
    const sender = {
      name: plan.step.name,
      sentBits: sentBitsOf(host.plans.indexOf(plan)),
      countAt: (this.slot + Slot.Unflushed) >> 2,
      stamp,
      packTagAt:
        outlet.lanes.length === 1 ? (host.control.slot(outlet.lanes[0].receiver) + Slot.PackTag) >> 2 : 0,
    };
    return new Outlet(
      host.pool.arena,
      sender,
      outlet.lanes.map((lane) => host.laneOf(lane)),
      outlet,
    );
  }

  /** Lets observers see what waits in lanes that have no ring. */
  protected showBacklog(inlet: Inlet): void {
    this.words[(this.slot + Slot.Backlog) >> 2] = inlet.backlog;
  }

  protected add(counter: Slot, amount: number): void {
    this.doubles[(this.slot + counter) >> 3] += amount;
  }

  /** From array to array, since V8 allocates to pass a large number to a function. */
  protected copyCount(counter: Slot, from: Float64Array, index: number): void {
    this.doubles[(this.slot + counter) >> 3] = from[index];
  }

  protected countDrop(reason: string, count = 1): void {
    this.doubles[this.drops.indexOf(reason)] += count;
  }

  /** Frees packets that an abort has stranded. */
  protected discard(packets: PacketHandle[]): void {
    const { pool } = this.host;
    for (const handle of packets) {
      if (!isOwned(pool.arena, handle)) continue;
      const weight = weightOf(pool.arena, handle & pool.arena.addressMask);
      pool.free(handle);
      this.countDrop("aborted", weight);
    }
  }

  /** Makes the node `pending` until `promise` settles. A rejection is thrown by the next `poll`. */
  protected waitFor(promise: Promise<unknown>): void {
    this.pending = true;
    void promise
      .catch((error: unknown) => (this.rejection = { error }))
      .then(() => {
        this.pending = false;
        this.host.wake();
      });
  }
}

import type { Port } from "../../pktio/index.js";
import { type PacketHandle, PacketPool } from "../../pool/index.js";
import { describeFailure, type Failure, type Leak } from "../../report/index.js";
import {
  abortable,
  type Arena,
  arm,
  armSignal,
  type Burst,
  isDismissed,
  lastNs,
  nextTurn,
  readMonotonic,
  realTime,
  ringDoorbell,
  sleepAsync,
  throwIfDismissed,
  Waiter,
  WORKERS_LINGER,
} from "../../shm/index.js";
import { keysOf, loadDefinition, MessageSupply } from "../../stage/index.js";
import { pinThread } from "../../threads/index.js";
import type { LanePlan, NodePlan } from "../plan/index.js";
import { Control, type MessagePoolPlan, openMessages, Rest, RunState, Slot } from "../state/index.js";
import { GeneratorNode } from "./generator-node.js";
import { HandlerNode } from "./handler-node.js";
import { Lane } from "./lane.js";
import { LeakFinder } from "./leaks.js";
import type { Host, Node, NodeOutcome } from "./node.js";
import { SinkNode } from "./sink-node.js";
import { SourceNode } from "./source-node.js";
import type { Definition } from "./stage-node.js";
import { listWork, workSince } from "./unfinished.js";

/** What one thread is to run. */
export interface Assignment {
  nodes: NodePlan[];
  pool: string;
  messages: MessagePoolPlan;
  control: string;
  seed: number;
  longestGapSeconds: number;
  findLeaks: boolean;
  busyPoll: boolean;
  /** The core to pin the thread to. */
  core: number | undefined;
}

export interface ThreadOutcome {
  nodes: NodeOutcome[];
  failure: Failure | undefined;
  leaks?: Leak[];
  /** Whether the run must be aborted, which the thread has not done itself. */
  isFatal?: boolean;
  /** Whether `failure` says no more than that the thread has ended. */
  isSilent?: boolean;
}

/** After an abort, sinks and `close()` handlers get this long to finish. */
const CLOSE_GRACE_MS = 500;
/** Threads that have not ended this long after an abort or their own failure are terminated. */
export const TERMINATE_AFTER_MS = 2 * CLOSE_GRACE_MS;
/** An idle worker blocks this long, which allocates nothing and wakes fastest, before it sleeps in its event loop. */
const BLOCK_MS = 5;
/** How long a busy thread keeps its event loop waiting: a worker's, and the caller's or one that a port needs. */
const LONG_SLICE_MS = 100;
const SHORT_SLICE_MS = 20;
const MOST_ROUNDS_PER_CLOCK_READ = 128;

/** Runs one thread's nodes in turn, from set-up to close. */
export class ThreadLoop implements Host {
  readonly pool: PacketPool;
  readonly control: Control;
  readonly messages = new MessageSupply(() => openMessages(this.control, this.assignment.messages));
  readonly twoWayPorts = new Map<unknown, Port>();
  asleep = false;
  /** Whether it has failed, and is to be replaced. */
  private isHandingOver = false;
  private readonly stopping = new AbortController();
  private readonly givingUp = new AbortController();
  private readonly finished = new AbortController();
  private readonly waiter: Waiter;
  private readonly nodes: Node[] = [];
  private readonly lanes = new Map<string, Lane>();
  private readonly leakFinder: LeakFinder | undefined;
  /** The node whose code is running, to blame for an error. */
  private current: NodePlan;
  private failure: Failure | undefined;
  private roundsPerClockRead = 1;
  private isResting = false;
  private workAfterSetUp: string[] = [];
  /** Whether it has ended without draining, after which a late send is only to be expected. */
  private hasFailed = false;

  constructor(
    private readonly arena: Arena,
    private readonly assignment: Assignment,
    private readonly mayBlock: boolean,
    readonly log: Host["log"],
  ) {
    this.pool = PacketPool.open(arena, assignment.pool);
    this.control = Control.open(arena, assignment.control);
    this.waiter = new Waiter(arena, assignment.control, this, true);
    this.current = assignment.nodes[0];
    this.leakFinder = assignment.findLeaks ? new LeakFinder(arena) : undefined;
  }

  get seed(): number {
    return this.assignment.seed;
  }

  get longestGapSeconds(): number {
    return this.assignment.longestGapSeconds;
  }

  get plans(): NodePlan[] {
    return this.assignment.nodes;
  }

  get busyPoll(): boolean {
    return this.assignment.busyPoll;
  }

  get stopSignal(): AbortSignal {
    return this.stopping.signal;
  }

  get giveUpSignal(): AbortSignal {
    return this.givingUp.signal;
  }

  wake(): void {
    if (!this.finished.signal.aborted) ringDoorbell(this.arena.words, this.arena.thread);
  }

  laneOf(plan: LanePlan): Lane {
    if (!this.lanes.has(plan.name)) this.lanes.set(plan.name, new Lane(this.arena, plan));
    return this.lanes.get(plan.name)!;
  }

  failSoftly(node: NodePlan, error: unknown): void {
    this.failure ??= describeFailure(node.step, error);
    this.control.failSoftly();
  }

  failLate(node: NodePlan, error: unknown): void {
    if (this.hasFailed) return;
    if (!this.finished.signal.aborted) this.failSoftly(node, error);
    else if (!this.mayBlock) this.log(node, describeFailure(node.step, error).reason);
  }

  armSignals(): void {
    armSignal(this.arena, this.control.signal);
    for (let i = 0; i < this.nodes.length; i++) if (!this.nodes[i].done) this.nodes[i].armSignals();
  }

  sleepLimitMs(): number {
    let limit = Infinity;
    for (let i = 0; i < this.nodes.length; i++) {
      const own = this.nodes[i].done ? Infinity : this.nodes[i].sleepLimitMs();
      if (own < limit) limit = own;
    }
    return limit;
  }

  /** Whether the thread ends without having drained. */
  get hasGivenUp(): boolean {
    return this.isHandingOver || this.control.state === RunState.Aborting;
  }

  /** @param beforeClosing Hears of a failure early, since a `close()` may never return. */
  async run(beforeClosing?: (failure: Failure) => void): Promise<ThreadOutcome> {
    const watching = this.watchState().catch(() => {});
    // That wait does not keep the thread alive.
    const keepAlive = realTime.setInterval(() => {}, 2 ** 30);
    await this.guard(() => this.open().then(() => this.runNodes()));
    if (this.isHandingOver) await this.guard(() => this.runNodes());
    if (this.failure && this.hasGivenUp) beforeClosing?.(this.failure);
    this.hasFailed = this.hasGivenUp;
    this.markRest(!this.isHandingOver);
    for (const node of this.nodes) {
      this.current = node.plan;
      await this.guard(() => abortable(node.close(), this.giveUpSignal));
      this.leakFinder?.blame(node.plan);
    }
    if (this.mayBlock && !this.hasFailed) this.warnOfUnfinished();
    this.finished.abort();
    await watching;
    realTime.clearInterval(keepAlive);
    return {
      nodes: this.nodes.map((node) => node.outcome),
      failure: this.failure,
      leaks: this.isHandingOver ? [] : this.leakFinder?.leaks,
    };
  }

  private warnOfUnfinished(): void {
    const stage = this.nodes.find((node) => node.outcome.isStage && node.plan.step.kind !== "relay");
    // A port's last wait may still have its timer.
    const work = !stage || this.nodes.some((node) => node.pending) ? [] : workSince(this.workAfterSetUp);
    if (work.length === 0) return;
    stage!.warnings = { "timers and requests that were under way at its end": work.length };
    const remedy = "await it in end(), or in a handler with { concurrency }";
    this.log(
      stage!.plan,
      `has ended with work under way (${[...new Set(work)].join(", ")}), which is cut off; ${remedy}`,
    );
  }

  private async guard(action: () => Promise<void>): Promise<void> {
    try {
      await action();
    } catch (error) {
      // A thread that has been terminated has no say in the run. It ends as soon as it waits.
      if (isDismissed(this.arena)) await new Promise(() => {});
      if (!this.giveUpSignal.aborted) this.failure ??= describeFailure(this.current.step, error);
      this.leakFinder?.blame(this.current);
      if (this.nodes[0]?.handOver()) this.isHandingOver = true;
      else this.control.raise(RunState.Aborting);
    }
  }

  private async runNodes(): Promise<void> {
    while (this.isLive()) {
      await this.workUntilIdle();
      if (this.isLive()) await this.sleep();
    }
  }

  private async watchState(): Promise<void> {
    const { signal } = this.finished;
    await this.control.whenAtLeast(RunState.Stopping, signal);
    this.stopping.abort();
    await this.control.whenAtLeast(RunState.Aborting, signal);
    const timer = realTime.setTimeout(() => this.givingUp.abort(), CLOSE_GRACE_MS);
    signal.addEventListener("abort", () => realTime.clearTimeout(timer));
    if (signal.aborted) realTime.clearTimeout(timer);
  }

  /** Sinks open last, so that a run that cannot start creates and overwrites no file. */
  private async open(): Promise<void> {
    if (this.assignment.core !== undefined) await pinThread(this.assignment.core);
    if (this.plans.some((plan) => plan.share)) this.fillCache();
    for (const plan of this.assignment.nodes) {
      this.current = plan;
      const { kind, traits } = plan.step;
      // Only its module can tell whether a source is a port or a stage.
      const loading = kind === "source" && !traits && loadDefinition<object>(plan.step, ...keysOf(kind));
      const definition = loading && (await abortable(loading, this.giveUpSignal));
      if (definition && "setUpStage" in definition)
        this.nodes.push(new GeneratorNode(this, plan, definition as Definition));
      else
        this.nodes.push(
          new (kind === "source" ? SourceNode : kind === "sink" ? SinkNode : HandlerNode)(this, plan),
        );
    }
    await this.openEach(this.nodes.filter((node) => !(node instanceof SinkNode)));
    await this.control.meet();
    await this.openEach(this.nodes.filter((node) => node instanceof SinkNode));
    if (this.mayBlock) this.workAfterSetUp = listWork();
  }

  /**
   * Copies that start at the same moment would take new packets turn by turn, and keep them for good. With neighbours
   * in memory on different cores, each core's prefetcher takes the other's lines, and two copies are slower than one.
   */
  private fillCache(): void {
    const { pool } = this;
    const burst = new Int32Array(pool.parameters.cacheSize) as Burst<PacketHandle>;
    this.arena.heap.lock.hold(() => pool.freeBurst(burst, 0, pool.allocBurst(0, burst)));
  }

  private async openEach(nodes: Node[]): Promise<void> {
    for (const node of nodes) {
      if (this.control.state === RunState.Aborting) return;
      this.current = node.plan;
      await abortable(node.open(), this.giveUpSignal);
      this.leakFinder?.blame(node.plan);
    }
  }

  private isLive(): boolean {
    if (this.control.state === RunState.Aborting) return false;
    for (let i = 0; i < this.nodes.length; i++) if (!this.nodes[i].done) return true;
    return false;
  }

  private isPending(): boolean {
    for (let i = 0; i < this.nodes.length; i++) if (this.nodes[i].needsEventLoop) return true;
    return false;
  }

  private needsEventLoop(): boolean {
    return !this.mayBlock || this.isPending();
  }

  /** Whether only another thread can give it work. A source that waits for its port or its pace gets some by itself. */
  private waitsForOthers(): boolean {
    return !this.nodes.some((node) => node.needsEventLoop || node.isPacing);
  }

  private pollAll(): boolean {
    let moved = false;
    for (let i = 0; i < this.nodes.length; i++) {
      this.current = this.nodes[i].plan;
      if (this.nodes[i].poll()) this.leakFinder?.blame(this.current);
      else if (!this.nodes[i].isExpecting) continue;
      moved = true;
    }
    return moved;
  }

  /**
   * The hot loop. Returns true when its time slice is over, and false when it has run out of work.
   * It calls nothing only now and then: V8 would compile such a function seconds into the run, on a core that a stage needs.
   */
  private work(): boolean {
    const { waiter, busyPoll } = this;
    this.blameCallbacks();
    readMonotonic(this.arena);
    // Times are made fractions, or V8 would take them for small integers, and compile this again two seconds into the run.
    const start = lastNs[0] + 0.5;
    // A thread that spins with nothing to do goes to its event loop when another would fall asleep there.
    const idleEnd = start + 1e6 * BLOCK_MS;
    const shortEnd = start + 1e6 * SHORT_SLICE_MS;
    // Workers take their turns at the same moments, so that a pipeline is held up once, and not once for each thread.
    const longEnd = (Math.floor(start / (1e6 * LONG_SLICE_MS)) + 1) * 1e6 * LONG_SLICE_MS;
    let lastRead = start;
    let hasMoved = false;
    waiter.begin(BLOCK_MS);
    for (let rounds = 0; this.isLive();) {
      if (WORKERS_LINGER) throwIfDismissed(this.arena);
      const moved = this.pollAll();
      if (moved) {
        if (this.isResting) this.markRest(false);
        hasMoved = true;
        waiter.begin(BLOCK_MS);
      } else if (!busyPoll) {
        if (this.needsEventLoop() || !waiter.pause()) return false;
        continue;
      }
      if (++rounds < this.roundsPerClockRead) continue;
      // A round may take nanoseconds or seconds. Either way, the clock is read about once a millisecond, or more often.
      readMonotonic(this.arena);
      const now = lastNs[0] + 0.5;
      this.roundsPerClockRead =
        now - lastRead > 2e6 ? 1 + (rounds >> 2) : Math.min(2 * rounds, MOST_ROUNDS_PER_CLOCK_READ);
      const isOver = moved
        ? now >= longEnd || (now >= shortEnd && this.needsEventLoop())
        : now >= idleEnd || this.isPending();
      if (isOver) {
        if (!hasMoved) this.markRest(this.waitsForOthers());
        return true;
      }
      lastRead = now;
      rounds = 0;
    }
    return false;
  }

  /** What the event loop has run is, on a worker, most likely its first stage's. On the caller's thread it may be anything. */
  private blameCallbacks(): void {
    this.leakFinder?.blame(
      this.mayBlock ? this.assignment.nodes.find(({ step }) => step.kind === "stage") : undefined,
    );
  }

  private settleAll(): void {
    for (let i = 0; i < this.nodes.length; i++) {
      this.current = this.nodes[i].plan;
      this.nodes[i].settle();
    }
  }

  /** Gives the event loop a turn after each time slice. A callback leaves a tenth of the garbage that awaiting would. */
  private workUntilIdle(): Promise<void> {
    return new Promise((resolve, reject) => {
      const slice = (): void => {
        try {
          if (!this.work()) return resolve();
          this.settleAll();
          realTime.setImmediate(slice);
        } catch (error) {
          reject(error);
        }
      };
      slice();
    });
  }

  private async sleep(): Promise<void> {
    this.settleAll();
    this.blameCallbacks();
    const ticket = arm(this.arena, this);
    if (!this.isLive() || this.pollAll()) return this.needsEventLoop() ? nextTurn() : undefined;
    this.markRest(this.waitsForOthers());
    this.asleep = true;
    await sleepAsync(this.arena, ticket, this.sleepLimitMs());
    this.asleep = false;
    this.markRest(false);
  }

  private markRest(resting: boolean): void {
    this.isResting = resting;
    for (const { plan, starved } of this.nodes) {
      this.control.write(
        plan.index,
        Slot.Rest,
        !resting ? Rest.Active : starved ? Rest.Starved : Rest.Asleep,
      );
    }
  }
}

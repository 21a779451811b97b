import { Observer, type Snapshot } from "../../observe/index.js";
import { checkDistinctFiles, isCapturePort, type PortDefinition } from "../../pktio/index.js";
import { countForgotten } from "../../pool/index.js";
import {
  describeFailure,
  type Failure,
  type Incident,
  type Leak,
  PipelineError,
  type Report,
  type StageProgress,
} from "../../report/index.js";
import { type AbortOptions, type Arena, realTime } from "../../shm/index.js";
import { type LogLine, logToStderr } from "../../stage/index.js";
import { findThreadEntry, Threads } from "../../threads/index.js";
import {
  type Assignment,
  type NodeOutcome,
  TERMINATE_AFTER_MS,
  ThreadLoop,
  type ThreadOutcome,
} from "../datapath/index.js";
import { assignCores, CALLER, type Clause, type NodePlan, Planner, type Step } from "../plan/index.js";
import {
  existingMessages,
  freeName,
  givenArena,
  type MemoryOptions,
  readProgress,
  Resources,
  RunState,
} from "../state/index.js";
import { Configurer } from "./configurer.js";
import { readLog } from "./log-ring.js";
import { Restarter } from "./restarter.js";
import { watchForStall } from "./stall.js";
import { findHoarder, summarize } from "./summary.js";

/** The settings of `pipeline()`, which hold for the whole run. */
export interface PipelineOptions extends MemoryOptions {
  /** Starts the names of its objects, and labels its figures. By default the first free of "pipeline", "pipeline-2" and so on. */
  name?: string;
  /** Finds which stage kept each event that is not freed at the end. It is slow: for debugging. */
  findLeaks?: boolean;
  /** Runs every step on the calling thread, in a fixed order: for debugging and tests. */
  inline?: boolean;
  /**
   * Runs the whole chain, from source to sink, once on each of this many threads, so that a packet never changes cores.
   * The sources are split among the copies, and order holds only within each.
   */
  copies?: number;
  /**
   * @internal The first copy runs on the calling thread, and begins while the other threads start. It suits the
   * command, whose thread has nothing else to do.
   */
  callerLeads?: boolean;
  /** Has its worker threads, or the caller's if there is none, spin when they have no work. That lowers latency, and takes a core for each. */
  busyPoll?: boolean;
  /** Pins its worker threads to these cores, one each, in the order of their first steps. It needs Linux, and koffi. */
  cores?: readonly number[];
  /** With `"capture"`, the stages' `now()` and timers follow the packets' timestamps, from 0 at the first packet. */
  clock?: "real" | "capture";
  /** On capture time, a longer gap between two packets counts as about this long; a week by default. */
  longestGapSeconds?: number;
  /** Packets that can wait between one step and the next; 2048 by default. */
  ringCapacity?: number;
  /** Seeds the stages' `random`; 1 by default. */
  seed?: number;
  /** Gets what stages log. By default it goes to stderr. */
  onLog?: (line: LogLine) => void;
  /** Hears of stuck and restarted workers. By default each is logged. */
  onIncident?: (incident: Incident) => void;
  /** How long stages may keep the whole pool with nothing moving before the run fails; 5000 by default. */
  stallTimeoutMs?: number;
}

const WEEK_SECONDS = 7 * 86400;

function capturePaths(nodes: NodePlan[], kind: Step["kind"]): string[] {
  return nodes.flatMap(({ worker, step: { kind: its, target } }) =>
    its === kind && worker === 0 && "port" in target! ? [target.port].flat().filter(isCapturePort) : [],
  );
}

function callersPorts(nodes: NodePlan[]): Partial<PortDefinition>[] {
  return nodes.flatMap(({ step: { kind, target } }) =>
    kind !== "stage" && target && "definition" in target
      ? [target.definition as Partial<PortDefinition>]
      : [],
  );
}

/** A pipeline that has been started. */
export class PipelineRun<Results = Record<string, unknown[]>> {
  /** Settles once every thread has exited. It rejects with a `PipelineError`, or with the abort signal's reason. */
  readonly done: Promise<Report<Results>>;
  /** Where it runs. Another thread can attach to it and use an `Observer`. */
  readonly arena: Arena;
  private readonly nodes: NodePlan[];
  /** By the name of the thread. */
  private cores = new Map<string, number>();
  private readonly resources: Resources;
  private readonly outcomes: NodeOutcome[] = [];
  private readonly failures: Failure[] = [];
  private readonly configurer: Configurer;
  private restarter: Restarter | undefined;
  private terminator: NodeJS.Timeout | undefined;
  private terminated = false;
  private stopped = false;
  private readonly leaks: Leak[] = [];
  private observer: Observer | undefined;
  private lastSnapshot: Snapshot | undefined;
  private final: StageProgress[] | undefined;

  /** @internal */
  constructor(
    clauses: readonly Clause[],
    private readonly options: PipelineOptions,
    { signal }: AbortOptions,
  ) {
    signal?.throwIfAborted();
    const setUp = (): Resources => {
      const name = options.name ?? freeName(givenArena(options));
      const plan = new Planner(clauses, `${name}/`, options);
      checkDistinctFiles(capturePaths(plan.nodes, "source"), capturePaths(plan.nodes, "sink"));
      this.cores = assignCores(plan, options.cores);
      return new Resources(plan, name, options);
    };
    // Under the lock, so that no other thread picks the same name.
    this.resources = givenArena(options)?.heap.lock.hold(setUp) ?? setUp();
    this.nodes = this.resources.plan.nodes;
    this.arena = this.resources.arena;
    this.configurer = new Configurer(this.resources.control, this.nodes);
    for (const port of callersPorts(this.nodes)) port.beforeRun?.();
    this.done = this.supervise(signal);
  }

  /** Ends the sources' input. What they have taken in drains, and `done` resolves as usual. */
  stop(): void {
    if (this.final) return;
    this.stopped = true;
    this.resources.control.raise(RunState.Stopping);
    this.restarter?.hurry();
  }

  /**
   * Changes some of a stage's options, which its `configure` handler hears of between two bursts. Resolves to true once every
   * worker has heard, or to false if the run ends first. If the handler throws, it rejects, and the run goes on with the former options.
   */
  configure(stage: string, changes: object): Promise<boolean> {
    return this.configurer.configure(stage, changes);
  }

  /** Stops the run, and waits for it. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.stop();
    await this.done;
  }

  /** The counts so far. Reading them does not disturb the run. */
  progress(): StageProgress[] {
    return this.final ?? readProgress(this.resources.control, this.nodes);
  }

  /** As `Observer.snapshot` for the run's arena. The first call has no rates yet; after the end, the last stays. */
  snapshot(): Snapshot {
    if (this.final) return this.lastSnapshot ?? { seconds: 0, pipelines: [], rings: [], pools: [] };
    return (this.observer ??= new Observer(this.arena)).snapshot();
  }

  private async supervise(signal: AbortSignal | undefined): Promise<Report<Results>> {
    const { resources, nodes } = this;
    const { control, pool } = resources;
    let aborted = false;
    const abort = (): void => {
      aborted = this.failures.length === 0;
      this.abort();
    };
    signal?.addEventListener("abort", abort);
    const endWatch = watchForStall(control, nodes, this.options.stallTimeoutMs ?? 5000, (failure) =>
      this.fail(failure),
    );
    const logging = new AbortController();
    const logged = readLog(
      resources.log,
      (index, message) => this.log(nodes[index], message),
      logging.signal,
    );

    const seconds = await this.runThreads();

    endWatch();
    this.configurer.end();
    signal?.removeEventListener("abort", abort);
    await this.restarter?.threads.endAll();
    logging.abort();
    await logged;
    realTime.clearTimeout(this.terminator);
    const isDeserted = !this.restarter?.threads.hasSurvivors;
    if (isDeserted) resources.freeStranded();
    const summary = summarize(control, nodes, this.outcomes);
    const report = { seconds, stopped: this.stopped, ...summary, pool: pool.stats() } as Report<Results>;
    const messages = existingMessages(control);
    if (messages) report.messages = messages.stats();
    if (this.options.findLeaks) report.leaks = this.leaks;
    else if (control.state !== RunState.Aborting) this.warnOfKept(report);
    this.lastSnapshot = this.observer?.snapshot();
    this.final = this.progress();
    if (resources.isolated && control.state !== RunState.Aborting) pool.check();
    if (isDeserted) resources.destroy();
    if (aborted || this.failures.length > 0) for (const port of callersPorts(nodes)) port.afterFailure?.();
    if (aborted) throw signal?.reason;
    if (this.failures.length > 0) throw PipelineError.from(this.failures[0], report);
    return report;
  }

  /** A stage that meant to send them later, from a promise or a callback, is gone before it can notice. */
  private warnOfKept(report: Report<Results>): void {
    const { isolated, pool, control } = this.resources;
    const own = [pool, existingMessages(control)].filter((each) => each !== undefined);
    const kept = isolated
      ? report.pool.inUse + (report.messages?.inUse ?? 0)
      : own.reduce((sum, each) => sum + countForgotten(each), 0);
    const stage = kept > 0 && findHoarder(report.stages);
    if (!stage) return;
    const count = Math.min(kept, stage.received - stage.sent - stage.freed - stage.lost);
    stage.warnings = { ...stage.warnings, "events that it still held at its end": count };
    const remedy =
      "each needs a send or a free, and one after an await needs { concurrency } and a handler that awaits it";
    this.log(
      { step: stage, worker: 0 },
      `has ended with ${count} of its packets or messages neither sent nor freed; ${remedy}`,
    );
  }

  /** Resolves, with the seconds that they worked, once all threads are done or terminated. */
  private async runThreads(): Promise<number> {
    const { arena, pool, control } = this.resources;
    const names = [...new Set(this.nodes.map((node) => node.thread))];
    const onError = (error: unknown): void =>
      this.fail(describeFailure({ name: "pipeline", kind: "stage" }, error));
    const runOn = (thread: string): Promise<ThreadOutcome> => {
      const nodes = this.nodes.filter((node) => node.thread === thread);
      const assignment: Assignment = {
        nodes,
        pool: pool.name,
        messages: this.resources.messagePlan,
        control: control.name,
        longestGapSeconds: this.options.longestGapSeconds ?? WEEK_SECONDS,
        seed: this.options.seed ?? 1,
        findLeaks: this.options.findLeaks === true,
        busyPoll: this.options.busyPoll === true && (thread !== CALLER || names.length === 1),
        core: this.cores.get(thread),
      };
      if (thread !== CALLER)
        return this.restarter!.run(assignment).catch(
          (error) => (onError(error), { nodes: [], failure: undefined }),
        );
      return new ThreadLoop(arena, assignment, false, (node, message) => this.log(node, message)).run();
    };
    try {
      if (names.some((name) => name !== CALLER)) {
        const threads = await Threads.load(await findThreadEntry(), arena, onError);
        this.restarter = new Restarter(threads, this.resources, (node, incident) =>
          this.report(node, incident),
        );
        if (control.state !== RunState.Running) this.restarter.hurry();
      }
    } catch (error) {
      onError(error);
      return 0;
    }
    const threads = names.map(async (thread) => this.collect(await runOn(thread)));
    await control.meet();
    await Promise.all(threads);
    return control.seconds;
  }

  private collect({ nodes, failure, isFatal, isSilent, leaks = [] }: ThreadOutcome): void {
    this.leaks.push(...leaks);
    for (const { stage, worker, pool, count } of leaks)
      this.log({ step: { name: stage }, worker }, `leaked ${count} of the events of ${pool}`);
    this.outcomes.push(...nodes);
    if (failure && !(isSilent && this.terminated)) this.failures.push(failure);
    if (isFatal || this.resources.control.state === RunState.Aborting) this.abort();
  }

  private log(node: { step: { name: string }; worker: number }, message: string): void {
    try {
      (this.options.onLog ?? logToStderr)({ stage: node.step.name, worker: node.worker, message });
    } catch (error) {
      this.fail(describeFailure({ name: "onLog", kind: "stage" }, error));
    }
  }

  private report(node: NodePlan, incident: Omit<Incident, "stage" | "worker">): void {
    const { onIncident } = this.options;
    try {
      if (onIncident) onIncident({ stage: node.step.name, worker: node.worker, ...incident });
      else this.log(node, incident.message);
    } catch (error) {
      this.fail(describeFailure({ name: "onIncident", kind: "stage" }, error));
    }
  }

  private fail(failure: Failure): void {
    this.failures.push(failure);
    this.abort();
  }

  private abort(): void {
    if (this.final) return;
    this.resources.control.raise(RunState.Aborting);
    this.restarter?.hurry();
    this.terminator ??= realTime.setTimeout(() => {
      this.terminated = true;
      void this.restarter?.threads.endAll();
    }, TERMINATE_AFTER_MS);
  }
}

import { checkDistinctFiles, isCapturePort } from "../pktio/index.js";
import { type AbortOptions } from "../shm/index.js";
import { RunState, Slot } from "./control.js";
import { describeFailure, type Failure, PipelineError } from "./failure.js";
import { type LogLine, logToStderr, readLog, shorten } from "./log.js";
import type { NodeOutcome } from "./node.js";
import { CALLER, type Link, type NodePlan, Planner, type Step } from "./plan.js";
import { readProgress, type Report, type StageProgress, summarize } from "./report.js";
import { type MemoryOptions, Resources } from "./resources.js";
import { type Assignment, CLOSE_GRACE_MS, Runner, type ThreadOutcome } from "./runner.js";
import { watchForStall } from "./stall.js";
import type { WorkerTask } from "./worker.js";
import { Workers } from "./workers.js";

export interface PipelineOptions extends MemoryOptions {
  /** Runs every step on the calling thread, in a fixed order: for debugging and tests. */
  inline?: boolean;
  /** Packets that can wait between one step and the next; 2048 by default. */
  ringCapacity?: number;
  /** Seeds the stages' `random`; 1 by default. */
  seed?: number;
  /** Gets what stages log. By default it goes to stderr. */
  onLog?: (line: LogLine) => void;
  /** How long stages may keep the whole pool with nothing moving before the run fails; 5000 by default. */
  stallTimeoutMs?: number;
}

/** Threads that have not ended this long after an abort are terminated. */
const TERMINATE_AFTER_MS = 2 * CLOSE_GRACE_MS;

/** A pipeline that has been started. */
export class PipelineRun<Results = Record<string, unknown[]>> {
  /** Settles once every thread has exited. It rejects with a `PipelineError`, or with the abort signal's reason. */
  readonly done: Promise<Report<Results>>;
  private readonly nodes: NodePlan[];
  private readonly resources: Resources;
  private readonly outcomes: NodeOutcome[] = [];
  private readonly failures: Failure[] = [];
  private workers: Workers | undefined;
  private terminator: NodeJS.Timeout | undefined;
  private terminated = false;
  private stopped = false;
  private final: StageProgress[] | undefined;

  /** @internal */
  constructor(
    links: readonly Link[],
    private readonly options: PipelineOptions,
    { signal }: AbortOptions,
  ) {
    signal?.throwIfAborted();
    const prefix = `pipeline-${Math.random().toString(36).slice(2, 10)}/`;
    const plan = new Planner(links, prefix, options.inline === true, options.ringCapacity ?? 2048);
    this.nodes = plan.nodes;
    checkDistinctFiles(this.capturePaths("source"), this.capturePaths("sink"));
    this.resources = new Resources(plan, prefix, options);
    this.done = this.supervise(signal);
  }

  /** Ends the sources' input. What they have taken in drains, and `done` resolves as usual. */
  stop(): void {
    if (this.final) return;
    this.stopped = true;
    this.resources.control.raise(RunState.Stopping);
  }

  /** The counts so far. Reading them does not disturb the run. */
  progress(): StageProgress[] {
    return this.final ?? readProgress(this.resources.control, this.nodes);
  }

  private capturePaths(kind: Step["kind"]): string[] {
    return this.nodes.flatMap(({ step: { kind: its, target } }) =>
      its === kind && "port" in target! && isCapturePort(target.port) ? [target.port] : [],
    );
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
    signal?.removeEventListener("abort", abort);
    await this.workers?.terminate();
    for (const { index } of nodes) {
      const thread = control.read(index, Slot.Thread);
      if (thread !== 0) resources.arena.declareDead(thread);
    }
    logging.abort();
    await logged;
    clearTimeout(this.terminator);
    const summary = summarize(control, nodes, [...this.outcomes, ...resources.emptyLanes()]);
    const report = { seconds, stopped: this.stopped, ...summary, pool: pool.stats() } as Report<Results>;
    this.final = this.progress();
    if (resources.isolated && control.state !== RunState.Aborting) pool.check();
    resources.destroy();
    if (aborted) throw signal?.reason;
    if (this.failures.length > 0) throw new PipelineError(this.failures[0], report);
    return report;
  }

  /** Resolves, with the seconds that they worked, once all threads are done or terminated. */
  private async runThreads(): Promise<number> {
    const { arena, pool, control, log } = this.resources;
    const names = [...new Set(this.nodes.map((node) => node.thread))];
    const remote = names.filter((name) => name !== CALLER);
    const onError = (error: unknown): void =>
      this.fail(describeFailure({ name: "pipeline", kind: "stage" }, error));
    const runOn = (thread: string): Promise<ThreadOutcome> => {
      const nodes = this.nodes.filter((node) => node.thread === thread);
      const assignment: Assignment = {
        nodes,
        pool: pool.name,
        control: control.name,
        parties: names.length + 1,
        seed: this.options.seed ?? 1,
      };
      if (thread !== CALLER)
        return this.workers!.run<ThreadOutcome>(
          { arena: arena.shared, assignment, log: log.name } satisfies WorkerTask,
          nodes.map((node) => node.step),
          (failure) => ({ nodes: [], failure }),
        );
      return new Runner(arena, assignment, false, (node, message) => this.log(node, shorten(message))).run();
    };
    try {
      if (remote.length > 0)
        this.workers = await Workers.start(new URL("./worker.js", import.meta.url), remote.length, onError);
    } catch (error) {
      onError(error);
      return 0;
    }
    const threads = names.map(async (thread) => this.collect(await runOn(thread), thread));
    await control.meet(names.length + 1);
    const start = performance.now();
    await Promise.all(threads);
    return (performance.now() - start) / 1000;
  }

  private collect({ nodes, failure }: ThreadOutcome, thread: string): void {
    this.outcomes.push(...nodes);
    const lost = nodes.length === 0;
    if (failure && !(lost && this.terminated && thread !== CALLER)) this.failures.push(failure);
    if (lost || this.resources.control.state === RunState.Aborting) this.abort();
  }

  private log(node: NodePlan, message: string): void {
    try {
      (this.options.onLog ?? logToStderr)({ stage: node.step.name, worker: node.worker, message });
    } catch (error) {
      this.fail(describeFailure({ name: "onLog", kind: "stage" }, error));
    }
  }

  private fail(failure: Failure): void {
    this.failures.push(failure);
    this.abort();
  }

  private abort(): void {
    if (this.final) return;
    this.resources.control.raise(RunState.Aborting);
    this.terminator ??= setTimeout(() => {
      this.terminated = true;
      void this.workers?.terminate();
    }, TERMINATE_AFTER_MS);
  }
}

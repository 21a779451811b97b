import { errorOf, type Failure, type Incident } from "../../report/index.js";
import { delay, realTime } from "../../shm/index.js";
import type { Thread, Threads } from "../../threads/index.js";
import { type Assignment, TERMINATE_AFTER_MS, type ThreadOutcome } from "../datapath/index.js";
import type { NodePlan } from "../plan/index.js";
import { type Resources, RunState, Slot } from "../state/index.js";
import { RestartBudget } from "./restart-budget.js";
import type { FailureNotice, ThreadTask } from "./thread-task.js";
import { watchHandlers } from "./watchdog.js";

/** Keeps a run's worker threads at their assignments: it watches them, and replaces those that may be. */
export class Restarter {
  private readonly hurrying = new AbortController();

  constructor(
    readonly threads: Threads,
    private readonly resources: Resources,
    private readonly report: (node: NodePlan, incident: Omit<Incident, "stage" | "worker">) => void,
  ) {}

  /** Resolves to the outcome of the last thread that had the assignment. */
  async run(assignment: Assignment): Promise<ThreadOutcome> {
    const { control } = this.resources;
    // A stage that can be restarted has its thread to itself.
    const [node] = assignment.nodes;
    const budget = node.step.restart && new RestartBudget(node.step.restart);
    for (;;) {
      const start = realTime.nowMs();
      const received = control.count(node.index, Slot.Received);
      const wasStopping = control.state !== RunState.Running;
      const thread = this.threads.start({ closesFiles: budget !== undefined });
      const outcome = await this.runOnce(thread, assignment);
      if (!outcome.failure || !budget) return outcome;
      await this.threads.end(thread);
      // A run that is stopping would never end if it kept replacing a worker that gets nowhere.
      const isHopeless = wasStopping && control.count(node.index, Slot.Received) === received;
      const waitMs =
        control.mayRestart(node.index) && !isHopeless ? budget.take(realTime.nowMs() - start) : undefined;
      if (waitMs === undefined) return { ...outcome, isFatal: true };
      const message = `restarting in ${waitMs} ms: ${outcome.failure.reason}`;
      this.report(node, { kind: "restart", message, error: errorOf(outcome.failure) });
      await delay(waitMs, this.hurrying.signal).catch(() => {});
      if (control.state === RunState.Aborting) return { nodes: [], failure: undefined };
      control.write(node.index, Slot.Restarts, control.read(node.index, Slot.Restarts) + 1);
    }
  }

  /** Cuts short the waits before restarts, since the run is stopping or aborting. */
  hurry(): void {
    this.hurrying.abort();
  }

  private async runOnce(thread: Thread, assignment: Assignment): Promise<ThreadOutcome> {
    const { arena, control, log } = this.resources;
    const watches = assignment.nodes.map((node) =>
      watchHandlers(control, node, () => {
        const message = `has been in one call of a handler for over ${node.step.watchdogMs} ms`;
        this.report(node, { kind: "stuck", message });
        if (node.step.restart?.whenStuck) void thread.end(new Error(message));
      }),
    );
    let noticed: Failure | undefined;
    let terminator: NodeJS.Timeout | undefined;
    thread.onMessage((message) => {
      noticed ??= (message as Partial<FailureNotice> | undefined)?.stageFailure;
      if (noticed) terminator ??= realTime.setTimeout(() => void thread.end(), TERMINATE_AFTER_MS).unref();
    });
    const outcome = await thread.run<ThreadOutcome>(
      { arena: arena.shared, assignment, log: log.name } satisfies ThreadTask,
      assignment.nodes.map((node) => node.step),
      (failure) => ({
        nodes: [],
        failure: noticed ?? failure,
        isFatal: true,
        isSilent: noticed === undefined,
      }),
    );
    realTime.clearTimeout(terminator);
    for (const endWatch of watches) endWatch();
    return outcome;
  }
}

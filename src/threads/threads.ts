import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import type { Piscina } from "piscina";
import { describeFailure, type Failure } from "../report/index.js";
import type { Arena } from "../shm/index.js";
import type { Loadable } from "../stage/index.js";
import type { Replying } from "./reply.js";

/** The most that one run starts, which leaves a few of an arena's ids to others. */
export const MAX_THREADS = 120;

/** A thread for one task. Each has a piscina of its own, so that it can be ended and replaced alone. */
export class Thread {
  /** Whether it runs on although it was ended, as a busy worker does in Deno. */
  survives = false;
  private readonly exited: Promise<unknown>;
  private isRunning = false;
  private isEnding = false;
  /** Why the thread ended, where piscina would only say that it has. */
  private cause: unknown;

  /** @internal So that the published types do not depend on piscina's. */
  constructor(
    private readonly piscina: Piscina,
    arena: Arena | undefined,
    onError: (error: unknown) => void,
  ) {
    const [worker] = piscina.threads;
    const outlive = (error: unknown): void => {
      this.survives = true;
      onError(error);
    };
    this.exited =
      arena?.supervisor.supervise(worker).catch(outlive) ??
      new Promise((resolve) => worker.once("exit", resolve));
    // Before piscina's own listeners, which would start another thread.
    worker.prependListener("error", (error) =>
      this.isRunning || this.isEnding ? void this.end(error) : onError(error),
    );
    worker.prependListener("exit", (code) => void this.end(new Error(`its thread exited with code ${code}`)));
    piscina.on("error", () => {});
  }

  /** A thread that dies, or whose input cannot be cloned, fails in the name of its stages. */
  async run<Outcome>(
    task: object,
    steps: Pick<Loadable, "kind" | "name">[],
    failed: (failure: Failure) => Outcome,
  ): Promise<Outcome> {
    const { port1: replies, port2: reply } = new MessageChannel();
    this.isRunning = true;
    try {
      await this.piscina.run({ ...task, reply } satisfies Replying, { transferList: [reply] });
      return receiveMessageOnPort(replies)!.message as Outcome;
    } catch (error) {
      const stages = steps.filter((step) => step.kind === "stage");
      const name = (stages.length > 0 ? stages : steps).map((step) => step.name).join(" or ");
      return failed(describeFailure({ name, kind: "stage" }, this.cause ?? error));
    } finally {
      this.isRunning = false;
      replies.close();
    }
  }

  /** Hears what the thread posts to its parent port. */
  onMessage(listener: (message: unknown) => void): void {
    this.piscina.on("message", listener);
  }

  /** Resolves once the thread has really exited, which is later than piscina fails its task, and has been reclaimed. */
  async end(cause?: unknown): Promise<void> {
    if (!this.isEnding) this.cause = cause;
    this.isEnding = true;
    if (this.piscina.threads.length > 0) void this.piscina.destroy();
    await this.exited;
  }
}

/** A run's worker threads. */
export class Threads {
  /** Whether a thread that was ended runs on, and so may still use the arena. */
  hasSurvivors = false;
  private readonly threads = new Set<Thread>();

  private constructor(private readonly create: (closesFiles: boolean) => Thread) {}

  /**
   * Piscina is loaded only here, so that programs without worker stages do not pay for it.
   * @param arena The arena in which to reclaim what the threads hold when they exit.
   */
  static async load(
    entry: URL,
    arena: Arena | undefined,
    onError: (error: unknown) => void,
  ): Promise<Threads> {
    const { Piscina } = await import("piscina");
    const options = {
      filename: entry.href,
      minThreads: 1,
      maxThreads: 1,
      atomics: "disabled",
      recordTiming: false,
    } as const;
    return new Threads(
      (trackUnmanagedFds) => new Thread(new Piscina({ ...options, trackUnmanagedFds }), arena, onError),
    );
  }

  /**
   * @param closesFiles Has Node close what the thread leaves open. That is not for threads with ports: a pipe's
   * descriptor is closed by its socket, which Node would not notice.
   */
  start({ closesFiles = false } = {}): Thread {
    const thread = this.create(closesFiles);
    this.threads.add(thread);
    return thread;
  }

  async end(thread: Thread): Promise<void> {
    await thread.end();
    this.hasSurvivors ||= thread.survives;
    this.threads.delete(thread);
  }

  /** Resolves once every thread has really exited. */
  async endAll(): Promise<void> {
    await Promise.all([...this.threads].map((thread) => this.end(thread)));
  }
}

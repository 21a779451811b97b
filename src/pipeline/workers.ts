import type { Piscina } from "piscina";
import { describeFailure, type Failure } from "./failure.js";
import type { Step } from "./plan.js";

/** A run's worker threads: one piscina thread for each task, since a task lasts as long as the run. */
export class Workers {
  private terminating: Promise<void> | undefined;

  private constructor(private readonly piscina: Piscina) {}

  /** Piscina is loaded only here, so that programs without worker stages do not pay for it. */
  static async start(entry: URL, threads: number, onError: (error: unknown) => void): Promise<Workers> {
    const { Piscina } = await import("piscina");
    const piscina = new Piscina({
      filename: entry.href,
      minThreads: threads,
      maxThreads: threads,
      atomics: "disabled",
      recordTiming: false,
      // A pipe's descriptor is closed by its socket, which this tracking would not notice.
      trackUnmanagedFds: false,
    });
    piscina.on("error", onError);
    return new Workers(piscina);
  }

  /** A thread that dies, or whose input or result cannot be cloned, fails in the name of its stages. */
  async run<Outcome>(
    task: object,
    steps: Pick<Step, "kind" | "name">[],
    failed: (failure: Failure) => Outcome,
  ): Promise<Outcome> {
    try {
      return (await this.piscina.run(task)) as Outcome;
    } catch (error) {
      const stages = steps.filter((step) => step.kind === "stage");
      const name = (stages.length > 0 ? stages : steps).map((step) => step.name).join(" or ");
      return failed(describeFailure({ name, kind: "stage" }, error));
    }
  }

  /** Hears what the threads post to their parent port. */
  onMessage(listener: (message: unknown) => void): void {
    this.piscina.on("message", listener);
  }

  /** Resolves once every thread has really exited. */
  terminate(): Promise<void> {
    return (this.terminating ??= this.piscina.destroy());
  }
}

import { RingwayError } from "../shm/index.js";
import { errorOf, type Failure } from "./failure.js";
import type { Report } from "./pipeline-report.js";
import type { SimulationReport } from "./simulation-report.js";

/** A failed run. `report` shows how far it got; after a source's error, everything before that has been drained. */
export class PipelineError extends RingwayError {
  override name = "PipelineError";
  /** The name of the stage or port that failed. */
  readonly stage: string;
  /** The run's counts and results as they were when it ended. */
  declare readonly report: Report | SimulationReport;

  /** @internal */
  static from(failure: Failure, report: Report<unknown> | SimulationReport<unknown>): PipelineError {
    return new PipelineError(failure, report);
  }

  private constructor(failure: Failure, report: unknown) {
    const { cause } = failure;
    super(
      failure.code,
      failure.subject,
      failure.reason,
      cause && { cause: failure.thrown ?? errorOf(failure) },
    );
    this.stage = failure.stage;
    // Not enumerable, or an uncaught error would print every result.
    Object.defineProperty(this, "report", { value: report });
    if (cause?.stack) this.stack += `\nCaused by: ${cause.stack}`;
  }
}

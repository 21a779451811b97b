// The caller's end of state/changes.ts.
import { invalidArgument, RingwayError, until } from "../../shm/index.js";
import type { NodePlan } from "../plan/index.js";
import { Applied, type Control, postChanges, readRefusal, Slot } from "../state/index.js";

interface Answer {
  /** The reason of the first worker whose handler has thrown. */
  refusal: string | undefined;
}

export class Configurer {
  /** By the name of the stage. */
  private readonly changes = new Map<string, object>();
  /** Settles when the latest change has been taken or refused. The next waits for that, so that a refusal undoes only its own. */
  private latest: Promise<unknown> = Promise.resolve();
  private readonly ending = new AbortController();

  constructor(
    private readonly control: Control,
    private readonly nodes: NodePlan[],
  ) {}

  async configure(stage: string, changes: object): Promise<boolean> {
    const stages = this.nodes.filter(
      ({ step }) => (step.kind === "stage" || step.kind === "source") && !step.traits,
    );
    const workers = stages.filter(({ step }) => step.name === stage);
    if (workers.length === 0)
      throw invalidArgument(
        "pipeline",
        "the stage to configure",
        `one of ${[...new Set(stages.map(({ step }) => step.name))].join(", ")}`,
        stage,
      );
    if (typeof changes !== "object" || changes === null)
      throw invalidArgument(stage, "the changes", "an object", changes);
    const copy = structuredClone(changes);
    const outcome = this.latest.then(() => this.change(stage, workers, copy));
    this.latest = outcome.catch(() => {});
    return outcome;
  }

  /** Before the run's objects go. */
  end(): void {
    this.ending.abort();
  }

  private async change(stage: string, workers: NodePlan[], changes: object): Promise<boolean> {
    const former = this.changes.get(stage) ?? {};
    const merged = { ...former, ...changes };
    const answer = await this.post(stage, workers, merged);
    if (!answer) return false;
    if (answer.refusal === undefined) {
      this.changes.set(stage, merged);
      return true;
    }
    // Other workers may have taken the change, and this one a part of it.
    await this.post(stage, workers, former);
    throw new RingwayError("ERR_INVALID_ARGUMENT", stage, `has refused the changes: ${answer.refusal}`);
  }

  /** Resolves once every worker has heard, or to `undefined` if the run ends first. */
  private async post(stage: string, workers: NodePlan[], changes: object): Promise<Answer | undefined> {
    const { control, ending } = this;
    const { serialize } = await import("node:v8");
    if (ending.signal.aborted) return undefined;
    const count = postChanges(control, workers[0].index, serialize(changes));
    const answer = (): Answer | undefined => {
      const applied = workers.map(({ index }) => control.read(index, Slot.Applied));
      if (applied.includes(Applied.NoHandler))
        throw new RingwayError("ERR_INVALID_STATE", stage, "has no configure() handler");
      if (applied.some((each) => each < count)) return undefined;
      const refusals = workers.map(({ index }) => readRefusal(control, index, count));
      return { refusal: refusals.find((each) => each !== undefined) };
    };
    return until(control.arena, control.signal, answer, ending.signal).catch((error: unknown) => {
      if (error === ending.signal.reason) return undefined;
      throw error;
    });
  }
}

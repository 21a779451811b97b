// A worker's end of state/changes.ts.
import { RingwayError } from "../../shm/index.js";
import type { Handlers, StageInstance } from "../../stage/index.js";
import type { NodePlan } from "../plan/index.js";
import { Applied, type Control, readChanges, Slot, writeRefusal } from "../state/index.js";

export class SettingsWatch {
  /** The node whose slot has the step's changes. */
  private readonly first: number;
  private seen = 0;
  private deserialize: ((bytes: Uint8Array) => object) | undefined;

  constructor(
    private readonly control: Control,
    private readonly plan: NodePlan,
  ) {
    this.first = plan.index - plan.worker;
  }

  /** The options to set the stage up with. A replacement gets all changes so far. */
  async initialOptions(): Promise<unknown> {
    const { control, plan } = this;
    const mayListen =
      control.read(plan.index, Slot.Restarts) > 0 &&
      control.read(plan.index, Slot.Applied) !== Applied.NoHandler;
    if (!mayListen || !this.hasNews) return plan.step.options;
    await this.load();
    return this.take();
  }

  /** After the set-up. Returns whether the stage wants to hear of changes. */
  async begin(handlers: Handlers): Promise<boolean> {
    const listens = typeof handlers.configure === "function";
    if (listens) await this.load();
    this.report(listens ? this.seen : Applied.NoHandler);
    return listens;
  }

  /** Calls the handler if the options have changed, and returns whether they have. */
  poll(stage: StageInstance): boolean {
    if (!this.hasNews) return false;
    const options = this.take();
    try {
      stage.configure(options);
    } catch (error) {
      const isOwn = error instanceof RingwayError && error.subject === this.plan.step.name;
      const reason = isOwn ? error.reason : error instanceof Error ? error.message : String(error);
      writeRefusal(this.control, this.plan.index, this.seen, reason);
    }
    this.report(this.seen);
    return true;
  }

  private get hasNews(): boolean {
    return this.control.read(this.first, Slot.Changed) !== this.seen;
  }

  private async load(): Promise<void> {
    this.deserialize = (await import("node:v8")).deserialize;
  }

  private take(): object {
    const { bytes, count } = readChanges(this.control, this.first)!;
    this.seen = count;
    return { ...(this.plan.step.options as object), ...this.deserialize!(bytes) };
  }

  private report(applied: number): void {
    this.control.write(this.plan.index, Slot.Applied, applied);
    this.control.arena.kernel.wake(this.control.signal);
  }
}

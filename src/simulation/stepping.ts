// A run that its caller moves on. The engine waits in its pilot's `fly` until the caller asks for the end.
import type { SimulatedStage, SimulationReport, TraceEntry } from "../report/index.js";
import { checkInteger, invalidArgument, RingwayError } from "../shm/index.js";
import type { SimulationLinkState } from "../stage/index.js";
import { LATEST_NS } from "./end-of-time.js";
import type { Model } from "./model.js";
import type { Pilot } from "./pilot.js";

/** A simulation whose stages are set up, and whose clock moves only when it is asked to. Finish it with `end()`. */
export interface SimulationRun<Results = object> {
  readonly timeNs: number;
  /** Runs the next instant at which anything reaches a stage, and resolves to the calls of handlers; to none if nothing is left. */
  step(): Promise<TraceEntry[]>;
  /** Moves the clock on by so much, running all that happens on the way. */
  advance(nanoseconds: number): Promise<void>;
  /** Runs until the condition holds, which is asked between instants. Resolves to false if nothing is left before that. */
  until(condition: () => boolean): Promise<boolean>;
  /** A stage's counts and measurements so far. */
  stage(name: string): SimulatedStage;
  /** Changes the link of that name, such as `"a>b"`, from now on. */
  changeLink(name: string, change: SimulationLinkState): void;
  /** Calls each stage's `end()` at the present time, and resolves to the report. */
  end(): Promise<SimulationReport<Results>>;
}

const NAME = "simulation";

export class SteppedRun<Results> implements SimulationRun<Results> {
  private isMoving = false;
  private isOver = false;

  /** @param release Lets the engine go on to the stages' ends, or fail with an error. */
  constructor(
    private readonly model: Model,
    private readonly pilot: Pilot,
    private readonly release: { end(): void; fail(error: unknown): void },
    private readonly report: Promise<SimulationReport<Results>>,
  ) {
    const over = (): void => void (this.isOver = true);
    report.then(over, over);
  }

  get timeNs(): number {
    return this.pilot.engine.now;
  }

  step(): Promise<TraceEntry[]> {
    return this.move(async () => {
      const calls: TraceEntry[] = (this.pilot.calls = []);
      await this.runUntil(() => calls.length > 0);
      this.pilot.calls = undefined;
      return calls;
    });
  }

  async advance(nanoseconds: number): Promise<void> {
    checkInteger(NAME, "nanoseconds", nanoseconds, 0, LATEST_NS - this.timeNs);
    const limitNs = Math.min(this.timeNs + nanoseconds, this.model.untilNs);
    await this.move(async () => {
      await this.pilot.runUpTo(limitNs);
      this.pilot.engine.now = limitNs;
    });
  }

  async until(condition: () => boolean): Promise<boolean> {
    if (typeof condition !== "function") throw invalidArgument(NAME, "a condition", "a function", condition);
    const isMet = (): boolean => this.pilot.blame("condition", condition);
    return this.move(() => this.runUntil(isMet));
  }

  stage(name: string): SimulatedStage {
    const actor = this.pilot.engine.actors.find((each) => each!.plan.name === name);
    if (actor) return actor.outcome.counts;
    throw invalidArgument(NAME, "a stage's name", "that of one that has been added", name);
  }

  changeLink(name: string, change: SimulationLinkState): void {
    if (this.isOver) throw new RingwayError("ERR_CLOSED", NAME, "has ended");
    this.pilot.engine.changeLink(name, change);
  }

  async end(): Promise<SimulationReport<Results>> {
    this.checkStill();
    if (!this.isOver) this.model.untilNs = this.timeNs;
    this.isOver = true;
    this.release.end();
    return this.report;
  }

  /** When nothing is left, the clock is where `run()` would leave it, and not at a timer that was cancelled. */
  private async runUntil(isDone: () => boolean): Promise<boolean> {
    const { pilot, timeNs } = this;
    const { untilNs } = this.model;
    if (await pilot.runUpTo(untilNs, isDone)) return true;
    pilot.engine.now = untilNs < Infinity ? untilNs : Math.max(timeNs, pilot.engine.lastEventNs);
    return false;
  }

  private checkStill(): void {
    if (this.isMoving) throw new RingwayError("ERR_INVALID_STATE", NAME, "is running; await the call before");
  }

  /** A failure ends the run, and is thrown as `run()` would throw it. */
  private async move<Result>(action: () => Promise<Result>): Promise<Result> {
    this.checkStill();
    if (this.isOver) {
      await this.report;
      throw new RingwayError("ERR_CLOSED", NAME, "has ended");
    }
    this.isMoving = true;
    try {
      return await action();
    } catch (error) {
      this.release.fail(error);
      await this.report;
      throw error;
    } finally {
      this.isMoving = false;
    }
  }
}

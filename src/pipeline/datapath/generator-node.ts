// The node of a stage that is a source. What it sends counts as received too, as a port's packets do.
import type { PacketHandle } from "../../pool/index.js";
import { type Burst, delay, type EventHandle, RingwayError } from "../../shm/index.js";
import { EMITTED, type NodePlan } from "../plan/index.js";
import { RunState, Slot } from "../state/index.js";
import { createGenerateLoop, type GenerateLoop } from "./hot-path.js";
import type { Host } from "./node.js";
import type { Outlet } from "./outlet.js";
import type { Origin } from "./outputs.js";
import { Pacer } from "./pacer.js";
import { type Definition, StageNode } from "./stage-node.js";

const ONLY_ORIGIN: Origin = { turn: undefined, isStray: false };
const NO_PACKETS = new Int32Array(0) as Burst<PacketHandle>;
/** A `generate` that has sent nothing is called again after this long, or when anything else wakes the thread. */
const RETRY_MS = 1;
/** An async `generate` that never returns cannot be held back, and would fill the heap. */
const MOST_WAITING = 65536;

export class GeneratorNode extends StageNode {
  private readonly pacer = new Pacer(this.arena, this.plan.step.pace ?? {});
  protected override readonly countsEachSend =
    this.pacer.left < Infinity || this.plan.step.pace?.rate !== undefined;
  private readonly emitted: Outlet | undefined =
    this.outputs.outlets[Object.keys(this.plan.outlets).indexOf(EMITTED)];
  /** Sends that the rate has not allowed yet. The stage is not called until it has. */
  private owed = 0;
  private isFinished = false;
  private isIdle = false;
  private loop: GenerateLoop | undefined;

  constructor(
    host: Host,
    plan: NodePlan,
    private readonly definition: Definition,
  ) {
    super(host, plan);
  }

  /** Its timers or its loop give it work by themselves. */
  override get isPacing(): boolean {
    return !this.ending && !this.outputs.isBlocked && !this.starved;
  }

  /** Whether `generate` must not be called again for now, however little it has sent. */
  get isDue(): boolean {
    // V8 compares with true faster than it tells what is truthy.
    return this.isFinished === true || this.owed !== 0 || this.outputs.isStuck === true;
  }

  async open(): Promise<void> {
    const { name, pace } = this.plan.step;
    const refuse = (what: string): RingwayError =>
      new RingwayError("ERR_INVALID_ARGUMENT", name, `is a stage, and ${what} needs a port as the source`);
    if (this.plan.isTimed) throw refuse("capture time");
    if (pace?.replay !== undefined) throw refuse("replay");
    if (pace?.filter !== undefined) throw refuse("a filter");
    if (this.definition.settings?.concurrency !== undefined)
      throw new RingwayError(
        "ERR_INVALID_ARGUMENT",
        name,
        "is a source, and so has no use for concurrency; generate() can be async",
      );
    await this.setUp(this.definition, { finish: this.markFinished });
  }

  override sleepLimitMs(): number {
    if (this.ending) return Infinity;
    const retries = this.isIdle && !this.pending && !this.isBlocked();
    return Math.min(
      super.sleepLimitMs(),
      this.pacer.sleepLimitMs(this.owed > 0),
      retries ? RETRY_MS : Infinity,
    );
  }

  async close(): Promise<void> {
    this.countSent();
    this.discardOutput();
    await this.stage?.close();
  }

  protected override advance(): boolean {
    if (this.host.control.state !== RunState.Running || this.pacer.isOutOfTime || this.pacer.left === 0)
      this.stop();
    if (this.owed > 0)
      this.owed = this.isFinished ? 0 : this.owed - this.pacer.release(NO_PACKETS, 0, this.owed);
    return super.advance();
  }

  protected work(): boolean {
    if (this.isFinished) return false;
    const { events, handlers } = this.stage!;
    if (!this.countsEachSend) this.outputs.allowQuickSends();
    const count = events.isInUse
      ? events.expire(handlers) + events.dispatch(handlers, this.handle, Infinity)
      : 0;
    if (handlers.generate && !this.pending) return this.generate() || count > 0;
    this.flush();
    return count > 0;
  }

  protected isOver(): boolean {
    return this.isFinished && !this.pending;
  }

  protected override isBlocked(): boolean {
    return this.owed > 0 || this.outputs.isBlocked;
  }

  protected override flush(): boolean {
    const moved = super.flush();
    this.countSent();
    return moved;
  }

  /** What goes beyond a `count` is not wanted, as the rest of a capture would not be. */
  protected originOf(_handle: PacketHandle | undefined, outlet: Outlet): Origin | undefined {
    if (this.pending && !this.ending && this.outputs.size >= MOST_WAITING) {
      const reason = `has sent ${MOST_WAITING} more in one call of generate() than its outputs take; make that an async generator, and yield after each`;
      throw new RingwayError("ERR_TOO_LARGE", this.plan.step.name, reason);
    }
    if (!this.countsEachSend || outlet === this.emitted) return ONLY_ORIGIN;
    if (this.pacer.left === 0) return undefined;
    if (this.plan.step.pace!.rate !== undefined) this.owed++;
    if (--this.pacer.left === 0) this.isFinished = true;
    return ONLY_ORIGIN;
  }

  /** False if it has sent nothing. */
  private generate(): boolean {
    const { handlers, events } = this.stage!;
    const { words, outputs } = this;
    const sentAt = (this.slot + Slot.Unflushed) >> 2;
    const call = (this.loop ??= createGenerateLoop(handlers, this, words, this.slot))();
    if (call) this.waitFor(this.follow(call));
    events.onHandled();
    this.isIdle = words[sentAt] === 0 && outputs.size === 0 && !this.isFinished && !this.pending;
    if (this.isIdle) this.flush();
    return !this.isIdle;
  }

  /** Waits for an async `generate`, and a little longer if that has sent nothing. A generator's `yield` is progress in any case. */
  private async follow(call: Promise<unknown>): Promise<void> {
    const { doubles, words, slot, outputs } = this;
    const sent = (): number =>
      doubles[(slot + Slot.Sent) >> 3] + words[(slot + Slot.Unflushed) >> 2] + outputs.size;
    const before = this.sentBefore;
    await call.then(undefined, (error: unknown) => this.isCancelled || Promise.reject(error));
    this.sentBefore = sent();
    if (this.sentBefore === before && !this.stage!.stepping && !this.isFinished) await delay(RETRY_MS);
  }

  /** How much it had sent when its last async `generate` ended. */
  private sentBefore = 0;
  /** Whether its `signal` has aborted, so that a rejection is the answer to that. */
  private isCancelled = false;

  /** An async `generate` that waits for more is told through the signal. */
  private stop(): void {
    this.isFinished = true;
    if (!this.pending || this.ending || this.isCancelled) return;
    this.isCancelled = true;
    this.stage!.cancel();
  }

  private countSent(): void {
    const { doubles, slot } = this;
    this.inHand.countSent();
    doubles[(slot + Slot.Received) >> 3] = doubles[(slot + Slot.Sent) >> 3];
  }

  private readonly handle = (handle: EventHandle): void => void this.stage!.handle(handle);

  private readonly markFinished = (): void => {
    this.isFinished = true;
    this.wakeOnce();
  };
}

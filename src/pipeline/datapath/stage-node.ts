// What the nodes that run a stage have in common: its context, its outputs, and its way from set-up to close.
import { compileFilter } from "../../filter/index.js";
import { Packet } from "../../packet/index.js";
import { isPacket, type PacketHandle } from "../../pool/index.js";
import { isOwned, isPromise } from "../../shm/index.js";
import {
  handleOf,
  type Sendable,
  type SiteOutput,
  type StageDefinition,
  StageInstance,
  type StageSite,
} from "../../stage/index.js";
import { DROPPED, EMITTED } from "../plan/index.js";
import { createEmitter } from "../ports/index.js";
import { COUNTERS, DropCounter, RunState, Slot } from "../state/index.js";
import { Node, type NodeOutcome } from "./node.js";
import type { Outlet } from "./outlet.js";
import { type Origin, Outputs } from "./outputs.js";
import { SettingsWatch } from "./settings-watch.js";
import { Stamp } from "./stamps.js";

export type Definition = StageDefinition<unknown, unknown>;

const LONGEST_COMMENT = 1024;

export abstract class StageNode extends Node {
  protected readonly arena = this.host.pool.arena;
  private readonly stamp = this.plan.isTimed ? new Stamp() : undefined;
  protected readonly outputs = new Outputs(
    this.arena,
    Object.values(this.plan.outlets).map((outlet) => this.openOutlet(outlet, this.stamp)),
    this.slot,
    this.inHand,
    this.host.messages,
    this.stamp,
  );
  /** Whether `originOf` must hear of every event, as in a source with a `count` or a `rate`. */
  protected readonly countsEachSend: boolean = false;
  protected stage: StageInstance | undefined;
  /** Whether it takes in nothing more. */
  protected ending = false;
  /** With `tapDrops`: sends a dropped packet on, and returns whether it has. */
  private tapDrop: ((handle: PacketHandle, reason: string) => boolean) | undefined;
  private readonly hints = new Set<string>();
  private settings: SettingsWatch | undefined;
  /** Whether something from outside a poll has woken the thread since the last flush. */
  private hasWoken = false;

  override get outcome(): NodeOutcome {
    return { ...super.outcome, isStage: true };
  }

  armSignals(): void {
    this.outputs.armSignals();
    if (!this.ending && !this.isBlocked()) this.stage!.events.armSignals();
  }

  override sleepLimitMs(): number {
    return this.ending || this.isBlocked() ? Infinity : this.stage!.events.sleepLimitMs();
  }

  /** Does a bounded piece of the stage's own work. False if there is none. */
  protected abstract work(): boolean;

  /** Whether there will be no more work. */
  protected abstract isOver(): boolean;

  /** Where the send that is being made comes from, or `undefined` if it is not wanted. */
  protected abstract originOf(handle: PacketHandle | undefined, outlet: Outlet): Origin | undefined;

  protected async setUp(
    definition: Definition,
    site: Pick<StageSite, "virtualClock" | "finish">,
  ): Promise<StageInstance> {
    const settings = new SettingsWatch(this.host.control, this.plan);
    for (const outlet of this.outputs.outlets) await outlet.open();
    const common = await this.site(await settings.initialOptions());
    const stage = (this.stage = new StageInstance(definition, { ...common, ...site }));
    stage.events.onHandled = () => (this.words[(this.slot + Slot.Beat) >> 2] += 2);
    await stage.setUp();
    if (await settings.begin(stage.handlers)) this.settings = settings;
    return stage;
  }

  protected advance(): boolean {
    let moved = this.flush();
    if (this.ending) return this.finish() || moved;
    if (this.settings?.poll(this.stage!)) moved = true;
    if (this.isBlocked()) return moved;
    if (this.work()) {
      this.flush();
      return true;
    }
    if (!this.isOver()) return moved;
    this.ending = true;
    this.host.control.write(this.plan.index, Slot.Ending, 1);
    this.result = this.stage!.handlers.end?.();
    if (isPromise(this.result)) {
      this.waitFor(this.result.then((result) => (this.result = result)));
      this.result = undefined;
    }
    return true;
  }

  protected isBlocked(): boolean {
    return this.outputs.isBlocked;
  }

  protected mustPause(): boolean {
    return this.outputs.isDue || this.words[this.host.control.stateAt] === RunState.Aborting;
  }

  protected flush(): boolean {
    const { outputs } = this;
    this.hasWoken = false;
    const moved = outputs.flush();
    const wasStarved = this.starved;
    this.starved = outputs.isStarved;
    return moved || this.starved !== wasStarved;
  }

  protected finish(): boolean {
    if (this.pending || !this.outputs.isFlushed) return false;
    for (const outlet of this.outputs.outlets) outlet.close();
    return (this.done = true);
  }

  /** Frees what has been sent and has not left, as after an abort. */
  protected discardOutput(): void {
    const { events, unwritten } = this.outputs.release();
    this.discard(events);
    if (unwritten > 0) this.countDrop("aborted", unwritten);
  }

  /** The first send from a timer or other callback must wake the thread. */
  protected wakeOnce(): void {
    if (!this.host.asleep || this.hasWoken) return;
    this.hasWoken = true;
    this.host.wake();
  }

  protected drop(handle: PacketHandle, reason: string): void {
    const { words, slot } = this;
    const count = this.drops.indexOf(reason);
    if (this.tapDrop?.(handle, reason)) return void this.doubles[count]++;
    words[(slot + Slot.DropCount) >> 2] = count;
    words[(slot + Slot.Dropping) >> 2] = isOwned(this.arena, handle) ? handle : 0;
    this.host.pool.free(handle);
    this.doubles[count]++;
    words[(slot + Slot.Dropping) >> 2] = 0;
  }

  /** Logs a likely mistake, the first time that this worker meets it. */
  protected hint(message: string): void {
    if (this.hints.has(message)) return;
    this.hints.add(message);
    this.host.log(this.plan, message);
  }

  private readonly emitToNobody = (): void => {
    this.hint("emits values, and nobody listens; give it an onEmit, or use emitted()");
    this.countDrop("unconnected");
  };

  /** A send that comes too late throws, and fails the run too, since a promise's `catch` may be all that sees the error. */
  private checkOpen(outlet: Outlet): void {
    try {
      outlet.checkOpen();
    } catch (error) {
      this.host.failLate(this.plan, error);
      throw error;
    }
  }

  private outputFor(outlet: Outlet | undefined): SiteOutput {
    if (!outlet?.connected) {
      return {
        send: (event) => this.drop(handleOf(event), "unconnected"),
        write: () => this.countDrop("unconnected"),
      };
    }
    const { outputs } = this;
    const send = (event: Sendable): void => {
      if (outlet.isClosed) this.checkOpen(outlet);
      const origin = this.originOf(handleOf(event), outlet);
      if (origin) outputs.send(outlet, event, origin);
      else this.host.pool.free(handleOf(event));
      this.wakeOnce();
    };
    const sendList = (address: number, count: number): void => {
      if (outlet.isClosed) this.checkOpen(outlet);
      outputs.sendList(outlet, address, count, this.originOf(undefined, outlet)!);
      this.wakeOnce();
    };
    const sendPack = (pack: number, tag: number): boolean => {
      if (outlet.isClosed) this.checkOpen(outlet);
      if (outputs.size > 0 || !outlet.sendPack(pack, tag)) return false;
      this.wakeOnce();
      return true;
    };
    return {
      send: outlet.quickSend(send),
      sendList: this.countsEachSend ? undefined : sendList,
      sendPack: this.countsEachSend ? undefined : sendPack,
      write: (encoded) => {
        if (outlet.isClosed) this.checkOpen(outlet);
        const origin = this.originOf(undefined, outlet);
        if (origin) outputs.write(outlet, encoded, origin);
        this.wakeOnce();
      },
    };
  }

  private createDropTap(output: SiteOutput): NonNullable<StageNode["tapDrop"]> {
    const { arena, plan } = this;
    const matches = plan.dropFilter === undefined ? undefined : compileFilter(plan.dropFilter);
    const packet = new Packet(arena);
    const outlet = this.outputs.outlets[Object.keys(plan.outlets).indexOf(DROPPED)];
    return (handle, reason) => {
      // What a stage drops as it closes comes after the sink's end.
      if (outlet.isClosed || !isOwned(arena, handle) || !isPacket(arena, handle)) return false;
      if (matches?.(packet.bind(handle)) === false) return false;
      packet.bind(handle).addComment(`dropped by ${plan.step.name}: ${reason}`.slice(0, LONGEST_COMMENT));
      output.send(handle);
      return true;
    };
  }

  private async site(options: unknown): Promise<StageSite> {
    const { plan, host } = this;
    const { name, workers, order, isKeyed } = plan.step;
    const outputs = new Map(
      Object.keys(plan.outlets).map((output, i) => [output, this.outputFor(this.outputs.outlets[i])]),
    );
    const emitted = outputs.get(EMITTED);
    outputs.delete(EMITTED);
    if (outputs.has(DROPPED)) this.tapDrop = this.createDropTap(outputs.get(DROPPED)!);
    outputs.delete(DROPPED);
    let counters: DropCounter | undefined;
    return {
      name,
      worker: plan.worker,
      workers,
      sharing: isKeyed ? "key" : order === "flow" || plan.share?.byFlow ? "flow" : "loose",
      options,
      pool: host.pool,
      messages: host.messages,
      seed: host.seed,
      outputs,
      outputsHint: "branch() adds others",
      prefix: `${host.control.name}/${plan.index}.${host.control.read(plan.index, Slot.Restarts)}`,
      drop: (handle, reason) => this.drop(handle, reason),
      log: (message) => host.log(plan, message),
      emit: emitted ? await createEmitter(plan.worker, host.messages, emitted) : this.emitToNobody,
      counter: (counter) => [
        this.doubles,
        (counters ??= new DropCounter(this.arena, this.slot + COUNTERS)).indexOf(counter),
      ],
    };
  }
}

import { EventHeader } from "../../kernel/index.js";
import { Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { type Burst, isOwned, isPromise } from "../../shm/index.js";
import {
  defineStage,
  handleOf,
  loadDefinition,
  type Output,
  type StageDefinition,
  StageInstance,
  type StageSite,
} from "../../stage/index.js";
import { type NodePlan, restoresOrder } from "../plan/index.js";
import { BURST, Slot } from "../state/index.js";
import { Inlet } from "./inlet.js";
import { batchEnd, STRAY } from "./markers.js";
import { type Host, Node } from "./node.js";
import { Outlet } from "./outlet.js";

const relay = defineStage<unknown, unknown>(({ out }) => ({ packet: (packet) => out.send(packet) }));

/** A stage that multiplies packets is interrupted after sending this many, so that they do not pile up. */
const MOST_SENT_AT_ONCE = 2 * BURST;

export class StageNode extends Node {
  private readonly arena = this.host.pool.arena;
  private readonly inlet = new Inlet(this.arena, this.plan.inlets, this.host.control.input(this.plan.index));
  private readonly outlets = Object.values(this.plan.outlets).map(
    (outlet) => new Outlet(this.arena, this.plan.step.name, outlet, (this.slot + Slot.Sent) >> 3),
  );
  private readonly view = new Packet(this.arena);
  private readonly stray = new Int32Array(1) as Burst<PacketHandle>;
  private stage: StageInstance | undefined;
  private ending = false;
  private handingOver = false;
  /** The packet on which the handler threw. */
  private unfinished: PacketHandle[] = [];
  /** Only ever true in a stage that restores order. */
  private betweenBatches = restoresOrder(this.plan.step);
  /** Packets sent since the last flush. */
  private sent = 0;

  constructor(host: Host, plan: NodePlan) {
    super(host, plan);
    const { control } = host;
    if (control.read(plan.index, Slot.Restarts) === 0) return;
    this.inlet.inherit();
    if (restoresOrder(plan.step))
      this.passOn((control.read(plan.index, Slot.LastMarker) || batchEnd(-1)) as PacketHandle);
  }

  async open(): Promise<void> {
    const { step } = this.plan;
    const definition =
      step.kind === "relay"
        ? relay
        : await loadDefinition<StageDefinition<unknown, unknown>>(step, "setUpStage");
    this.stage = new StageInstance(definition, this.site());
    this.stage.events.onHandled = () => (this.words[(this.slot + Slot.Beat) >> 2] += 2);
    await this.stage.setUp();
  }

  armSignals(): void {
    for (let i = 0; i < this.outlets.length; i++) this.outlets[i].armSignals();
    if (this.ending || this.isBlocked()) return;
    this.inlet.armSignals();
    this.stage!.events.armSignals();
  }

  override sleepLimitMs(): number {
    return this.ending || this.isBlocked() ? Infinity : this.stage!.events.sleepLimitMs();
  }

  override handOver(): boolean {
    if (!this.host.control.mayRestart(this.plan.index)) return false;
    return (this.handingOver = this.ending = true);
  }

  async close(): Promise<void> {
    // A replacement gets the rest of the input. The packet that may be the cause is lost with the thread, as is all
    // that the stage still sends.
    if (!this.handingOver)
      this.discard([
        ...this.unfinished,
        ...this.inlet.release(),
        ...this.outlets.flatMap((outlet) => outlet.release()),
      ]);
    await this.stage?.close();
  }

  protected advance(): boolean {
    let moved = this.flush();
    if (this.ending) return this.finish() || moved;
    if (this.isBlocked()) return moved;
    if (
      this.stage!.events.isInUse &&
      this.stage!.events.dispatch(this.stage!.handlers, this.handleStray) > 0
    ) {
      moved = true;
      this.flush();
    }
    if (this.inlet.refill()) {
      this.handleBurst();
      this.flush();
      return true;
    }
    if (!this.inlet.drained) return moved;
    this.ending = true;
    this.host.control.write(this.plan.index, Slot.Ending, 1);
    this.result = this.stage!.handlers.end?.();
    if (isPromise(this.result)) {
      this.waitFor(this.result.then((result) => (this.result = result)));
      this.result = undefined;
    }
    return true;
  }

  private handleBurst(): void {
    const { inlet } = this;
    const { items, end } = inlet;
    const { control } = this.host;
    while (inlet.at < end && this.sent < MOST_SENT_AT_ONCE && !control.seemsAborted) {
      const at = inlet.at++;
      if (items[at] > 0) {
        this.betweenBatches = false;
        this.handle(items, at);
      } else {
        this.passOn(items[at]);
        items[at] = 0 as PacketHandle;
      }
    }
  }

  /** Its counts hold wherever the thread is terminated, since no call comes between the stores that belong together. */
  private handle(items: Burst<PacketHandle>, at: number): void {
    const { words, doubles, slot } = this;
    const handlers = this.stage!.handlers;
    const handle = items[at];
    items[at] = 0 as PacketHandle;
    words[(slot + Slot.InHand) >> 2] = handle;
    doubles[(slot + Slot.Received) >> 3]++;
    try {
      if (handlers.packet) handlers.packet(this.view.bind(handle));
      else this.drop(handle, "unhandled");
    } catch (error) {
      this.unfinished = [handle];
      throw error;
    } finally {
      if (words[((handle & this.arena.addressMask) + EventHeader.Tag) >> 2] !== handle)
        doubles[(slot + Slot.Freed) >> 3]++;
      words[(slot + Slot.InHand) >> 2] = 0;
    }
  }

  /** A packet that comes from a queue, and not from the step before. */
  private readonly handleStray = (handle: PacketHandle): void => {
    this.stray[0] = handle;
    this.handle(this.stray, 0);
  };

  private passOn(marker: PacketHandle): void {
    this.words[(this.slot + Slot.LastMarker) >> 2] = marker;
    for (let i = 0; i < this.outlets.length; i++) this.outlets[i].addMarker(marker);
    this.betweenBatches = true;
  }

  private flush(): boolean {
    this.sent = 0;
    let moved = false;
    for (let i = 0; i < this.outlets.length; i++) if (this.outlets[i].flush()) moved = true;
    return moved;
  }

  private isBlocked(): boolean {
    for (let i = 0; i < this.outlets.length; i++) if (this.outlets[i].blocked) return true;
    return false;
  }

  private finish(): boolean {
    if (this.pending || !this.outlets.every((outlet) => outlet.empty)) return false;
    if (!this.handingOver) for (const outlet of this.outlets) outlet.close();
    return (this.done = true);
  }

  private drop(handle: PacketHandle, reason: string): void {
    const { words, slot } = this;
    const count = this.drops.indexOf(reason);
    words[(slot + Slot.DropCount) >> 2] = count;
    words[(slot + Slot.Dropping) >> 2] = isOwned(this.arena, handle) ? handle : 0;
    this.host.pool.free(handle);
    this.doubles[count]++;
    words[(slot + Slot.Dropping) >> 2] = 0;
  }

  private outputFor(outlet: Outlet): Output {
    if (!outlet.connected) return { send: (packet) => this.drop(handleOf(packet), "unconnected") };
    const { host } = this;
    return {
      send: (packet) => {
        if (this.betweenBatches && !this.ending) outlet.addMarker(STRAY);
        if (typeof packet === "number") outlet.send(packet, undefined);
        else outlet.send(packet.handle, packet);
        // The first send from a timer or other callback must wake the thread.
        if (this.sent++ === 0 && host.asleep) host.wake();
      },
    };
  }

  private site(): StageSite {
    const { plan, host } = this;
    const { name, workers, options } = plan.step;
    return {
      name,
      worker: plan.worker,
      workers,
      options,
      pool: host.pool,
      seed: host.seed,
      outputs: new Map(
        Object.keys(plan.outlets).map((output, i) => [output, this.outputFor(this.outlets[i])]),
      ),
      outputsHint: "branch() adds others",
      prefix: `${host.control.name}/${plan.index}.${host.control.read(plan.index, Slot.Restarts)}`,
      drop: (handle, reason) => this.drop(handle, reason),
      log: (message) => host.log(plan, message),
    };
  }
}

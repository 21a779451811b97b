import { Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { isOwned, isPromise } from "../../shm/index.js";
import {
  type BurstOutput,
  defineStage,
  handleOf,
  LentBurst,
  loadDefinition,
  type StageDefinition,
  StageInstance,
  type StageSite,
} from "../../stage/index.js";
import { type NodePlan, restoresOrder } from "../plan/index.js";
import { Handling, RunState, Slot } from "../state/index.js";
import { createPacketLoop, Flush, type PacketLoop } from "./hot-path.js";
import type { Inlet } from "./inlet.js";
import { batchEnd, STRAY } from "./markers.js";
import { type Host, Node } from "./node.js";
import type { Outlet } from "./outlet.js";

const relay = defineStage<unknown, unknown>(({ out }) => ({ packet: (packet) => out.send(packet) }));

export class StageNode extends Node {
  private readonly arena = this.host.pool.arena;
  private readonly inlet = this.openInlet();
  private readonly outlets = Object.values(this.plan.outlets).map((outlet) => this.openOutlet(outlet));
  private readonly burst = new LentBurst(this.arena);
  private readonly hasMarkers = restoresOrder(this.plan.step);
  private packetLoop: PacketLoop | undefined;
  private stage: StageInstance | undefined;
  private ending = false;
  private handingOver = false;
  /** The packets on which the handler threw. */
  private unfinished: PacketHandle[] = [];
  /** Only ever true in a stage that restores order. */
  private betweenBatches = this.hasMarkers;
  /** Whether a send from outside a poll has woken the thread since the last flush. */
  private hasWoken = false;

  constructor(host: Host, plan: NodePlan) {
    super(host, plan);
    const { control } = host;
    if (control.read(plan.index, Slot.Restarts) === 0) return;
    this.inlet.inherit();
    if (this.hasMarkers)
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
    this.packetLoop = createPacketLoop(
      this.stage.handlers,
      new Packet(this.arena),
      this.slot,
      this.host.control.stateAt,
    );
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

  override settle(): void {
    this.showBacklog(this.inlet);
  }

  override handOver(): boolean {
    if (!this.host.control.mayRestart(this.plan.index)) return false;
    return (this.handingOver = this.ending = true);
  }

  async close(): Promise<void> {
    this.inHand.countSent();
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
    if (this.stage!.events.isInUse && this.handleEvents()) moved = true;
    if (this.refill()) {
      this.handleInput();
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

  private handleEvents(): boolean {
    const { events, handlers } = this.stage!;
    if (!this.hasMarkers) this.allowQuickSends();
    const count = events.dispatch(handlers, this.handleStray);
    this.flush();
    return count > 0;
  }

  /** Takes the next burst if the last is used up. False if there is nothing to do. */
  private refill(): boolean {
    const { inlet } = this;
    if (inlet.at < inlet.end) return true;
    if (!inlet.refill()) return false;
    if (this.plan.parses) this.arena.changeEvents().packetsParse(inlet.items.byteOffset, inlet.end);
    return true;
  }

  /** Handles the input up to its end, or until it is time to flush. Only a stage that restores order gets markers among it. */
  private handleInput(): void {
    const { inlet } = this;
    const { items, end } = inlet;
    while (inlet.at < end && !this.mustPause()) {
      const { at } = inlet;
      if (items[at] < 0) {
        this.passOn(items[at]);
        items[inlet.at++] = 0 as PacketHandle;
        continue;
      }
      let stop = this.hasMarkers ? at : end;
      while (stop < end && items[stop] > 0) stop++;
      this.betweenBatches = false;
      this.allowQuickSends();
      this.handle((items.byteOffset >> 2) + at, stop - at, inlet);
    }
  }

  /** A packet that comes from a queue, and not from the step before. */
  private readonly handleStray = (handle: PacketHandle): void => {
    const place = (this.slot + Slot.Stray) >> 2;
    this.words[place] = handle;
    this.handle(place, 1, undefined);
  };

  /** Gives the handler the `count` packets from `words[first]` on, or some of them, and moves `inlet` past those. */
  private handle(first: number, count: number, inlet: Inlet | undefined): void {
    const { inHand } = this;
    const { handlers } = this.stage!;
    const together = handlers.packet === undefined;
    inHand.begin(together ? Handling.Together : Handling.OneByOne, first << 2, count);
    this.add(Slot.Bursts, 1);
    try {
      if (!together) this.packetLoop!(first, first + count);
      else if (handlers.packetBurst) this.burst.lend(handlers, first, count);
      else this.dropUnhandled(first, count);
    } catch (error) {
      this.unfinished = inHand.packets;
      throw error;
    } finally {
      const begun = inHand.finish();
      if (inlet) inlet.at += begun;
    }
  }

  private dropUnhandled(first: number, count: number): void {
    for (let at = first; at < first + count; at++) this.drop(this.words[at] as PacketHandle, "unhandled");
  }

  private mustPause(): boolean {
    return (
      this.words[(this.slot + Slot.Unflushed) >> 2] >= Flush.After ||
      this.host.control.state === RunState.Aborting
    );
  }

  private allowQuickSends(): void {
    for (let i = 0; i < this.outlets.length; i++) this.outlets[i].allowQuickSends();
  }

  private passOn(marker: PacketHandle): void {
    this.words[(this.slot + Slot.LastMarker) >> 2] = marker;
    for (let i = 0; i < this.outlets.length; i++) this.outlets[i].addMarker(marker);
    this.betweenBatches = true;
  }

  private flush(): boolean {
    this.hasWoken = false;
    this.inHand.countSent();
    let moved = false;
    for (let i = 0; i < this.outlets.length; i++) if (this.outlets[i].flush()) moved = true;
    return moved;
  }

  private isBlocked(): boolean {
    for (let i = 0; i < this.outlets.length; i++) if (this.outlets[i].blocked) return true;
    return false;
  }

  private finish(): boolean {
    if (this.pending || !this.outlets.every((outlet) => outlet.isFlushed)) return false;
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

  private outputFor(outlet: Outlet): BurstOutput {
    if (!outlet.connected) return { send: (packet) => this.drop(handleOf(packet), "unconnected") };
    const { host } = this;
    const send = outlet.quickSend((packet) => {
      if (this.betweenBatches && !this.ending) outlet.addMarker(STRAY);
      outlet.send(handleOf(packet), typeof packet === "number" ? undefined : packet);
      // The first send from a timer or other callback must wake the thread.
      if (host.asleep && !this.hasWoken) {
        this.hasWoken = true;
        host.wake();
      }
    });
    const sendList = (address: number, count: number): void => {
      // Between batches, the burst is one packet from a queue. A marker without it would stand for the next packet.
      if (this.betweenBatches && isOwned(this.arena, this.words[address >> 2])) outlet.addMarker(STRAY);
      outlet.sendList(address, count);
    };
    // Not enumerable, so that a stage's own output, spread from this one with another `send`, does not inherit it.
    return Object.defineProperty({ send }, "sendList", { value: sendList });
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

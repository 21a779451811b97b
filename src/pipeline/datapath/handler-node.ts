// The node of a stage that has an input: it hands what comes to the stage's handlers.
import { Packet } from "../../packet/index.js";
import { isPacket, mayHaveMessages, type PacketHandle } from "../../pool/index.js";
import { type EventHandle, isPack, realTime, weightOf } from "../../shm/index.js";
import { defineStage, LentBurst, loadDefinition, type StageInstance } from "../../stage/index.js";
import type { NodePlan } from "../plan/index.js";
import { Handling, Slot } from "../state/index.js";
import { OpenCalls } from "./calls.js";
import { CaptureClock } from "./capture-clock.js";
import { createMessageLoop, createPacketLoop, type PacketLoop } from "./hot-path.js";
import type { Inlet } from "./inlet.js";
import { batchEnd } from "./markers.js";
import type { Host } from "./node.js";
import type { Origin } from "./outputs.js";
import { type Definition, StageNode } from "./stage-node.js";
import { StampReader } from "./stamps.js";

const relay = defineStage<unknown, unknown>(({ out }) => ({ packet: out.send, message: out.send }));

const IN_ORDER: Origin = { turn: undefined, isStray: false };
const STRAY: Origin = { turn: undefined, isStray: true };
/** After a call has failed, the others get this long to end before the worker is replaced. */
const HAND_OVER_MS = 1000;

export class HandlerNode extends StageNode {
  private readonly inlet = this.openInlet();
  private readonly burst = new LentBurst(this.arena);
  private readonly clock = this.plan.isTimed
    ? new CaptureClock(new StampReader(this.words, (this.slot + Slot.Time) >> 2), this.outputs)
    : undefined;
  private packetLoop: PacketLoop | undefined;
  private messageLoop: PacketLoop | undefined;
  /** Only in a stage that has `concurrency`. */
  private calls: OpenCalls | undefined;
  /** Whether packs of messages may come, and so their padding. */
  private takesPacks = false;
  private handingOver = false;
  /** The packets on which the handler threw. */
  private unfinished: PacketHandle[] = [];
  /** Only ever true in a stage that restores order. */
  private betweenBatches = this.plan.hasBatches;

  constructor(host: Host, plan: NodePlan) {
    super(host, plan);
    const { control } = host;
    if (control.read(plan.index, Slot.Restarts) === 0) return;
    this.inlet.inherit();
    if (plan.hasBatches)
      this.passOn((control.read(plan.index, Slot.LastMarker) || batchEnd(-1)) as PacketHandle);
  }

  override get needsEventLoop(): boolean {
    return this.pending || (this.calls !== undefined && this.calls.count > 0);
  }

  async open(): Promise<void> {
    const { arena, slot, clock } = this;
    const { step } = this.plan;
    const { stateAt } = this.host.control;
    const definition = step.kind === "relay" ? relay : await loadDefinition<Definition>(step, "setUpStage");
    const stage = await this.setUp(definition, {
      virtualClock: clock && (() => this.calls?.current?.timeNs ?? clock.nowNs),
    });
    const { handlers, settings } = stage;
    if (settings.concurrency !== undefined) return this.openCalls(settings.concurrency);
    this.askForPacks(stage);
    if (handlers.packet) this.packetLoop = createPacketLoop(handlers, new Packet(arena), slot, stateAt);
    if (handlers.message)
      this.messageLoop = createMessageLoop(handlers, stage.createMessageView(), arena, slot, stateAt);
  }

  override armSignals(): void {
    super.armSignals();
    if (!this.ending && !this.isBlocked() && this.calls?.room !== 0) this.inlet.armSignals();
  }

  override settle(): void {
    this.showBacklog(this.inlet);
  }

  override handOver(): boolean {
    if (!this.host.control.mayRestart(this.plan.index)) return false;
    this.rejection = undefined;
    if (this.calls)
      realTime.setTimeout(() => this.calls?.abandon() && this.host.wake(), HAND_OVER_MS).unref();
    return (this.handingOver = this.ending = true);
  }

  async close(): Promise<void> {
    this.inHand.countSent();
    this.stage?.cancel();
    const unsettled = this.calls?.abandon() ?? [];
    this.calls?.release();
    this.calls = undefined;
    // A replacement gets the rest of the input. The packet that may be the cause is lost with the thread, as is all
    // that the stage still sends.
    if (!this.handingOver) {
      this.discard([...this.unfinished, ...unsettled, ...this.inlet.release()]);
      this.discardOutput();
    }
    await this.stage?.close();
  }

  protected work(): boolean {
    const { clock, inlet } = this;
    if (clock?.isBehind) {
      clock.catchUp(this.stage!);
      return true;
    }
    const hadEvents = !clock && this.stage!.events.isInUse && this.handleEvents();
    // Timers go on while no call may begin, since the open ones may be waiting for them.
    if (this.calls?.room === 0 || !inlet.refill()) return hadEvents;
    this.handleInput();
    return true;
  }

  protected isOver(): boolean {
    return this.inlet.drained && !this.needsEventLoop;
  }

  protected override finish(): boolean {
    if (!this.handingOver) return super.finish();
    if (this.needsEventLoop || !this.outputs.isFlushed) return false;
    return (this.done = true);
  }

  protected originOf(handle: PacketHandle | undefined): Origin {
    const { calls } = this;
    if (!calls) return this.betweenBatches && !this.ending ? STRAY : IN_ORDER;
    // An event's own call comes first, since a callback of a shared client runs in another's async context, or in none.
    const own = handle === undefined ? undefined : calls.noteSending(handle);
    return own ?? calls.current ?? (this.plan.hasBatches && !this.ending ? STRAY : IN_ORDER);
  }

  /** Padding could not be told from markers, so a stage whose input has those takes no packs. */
  private askForPacks({ handlers, record }: StageInstance): void {
    const { index, hasBatches, isTimed, inlets } = this.plan;
    const { control } = this.host;
    if (handlers.messageBurst && !hasBatches && !isTimed && !inlets.some(({ inTurn }) => inTurn))
      control.write(index, Slot.PackTag, record!.layout.tag);
    this.takesPacks = control.read(index, Slot.PackTag) !== 0;
  }

  private async openCalls(limit: number): Promise<void> {
    const { arena, slot, inHand, outputs } = this;
    const { step, isTimed } = this.plan;
    const onEnd = (failure: { error: unknown } | undefined): void => {
      if (!this.handingOver) this.rejection ??= failure;
      this.wakeOnce();
    };
    const keepsOrder = step.order !== "any" || step.isKeyed === true || isTimed;
    this.calls = await OpenCalls.create({ arena, slot, inHand, outputs, keepsOrder, onEnd }, limit);
  }

  private handleEvents(): boolean {
    const { events, handlers } = this.stage!;
    if (!this.plan.hasBatches && !this.calls) this.outputs.allowQuickSends();
    const count =
      events.expire(handlers) + events.dispatch(handlers, this.handleStray, this.calls?.room ?? Infinity);
    this.flush();
    return count > 0;
  }

  /** Handles the input up to its end, or until it is time to flush. Only batches, capture time and packs put negative words among it. */
  private handleInput(): void {
    const { inlet, clock, calls } = this;
    const { items, end } = inlet;
    const base = items.byteOffset >> 2;
    const hasMarkers = this.plan.hasBatches || clock !== undefined || this.takesPacks;
    while (inlet.at < end && !this.mustPause() && !clock?.isBehind && calls?.room !== 0) {
      const { at } = inlet;
      if (items[at] < 0 && this.takesPacks) {
        inlet.at += this.arena.kernel.paddingClear((base + at) << 2, end - at);
      } else if (items[at] < 0) {
        if (clock) clock.read(items[at], this.stage!);
        else this.passOn(items[at]);
        items[inlet.at++] = 0 as PacketHandle;
      } else if (calls) {
        calls.begin(this.stage!, base + inlet.at++, false, clock?.nowNs);
      } else {
        let stop = hasMarkers ? at : end;
        while (stop < end && items[stop] > 0) stop++;
        this.betweenBatches = false;
        this.outputs.allowQuickSends();
        if (this.takesPacks && isPack(this.arena, items[at] & this.arena.addressMask))
          this.handlePack(base + inlet.at++);
        else this.handle(base + at, stop - at, inlet);
      }
    }
  }

  /** An event that comes from a queue, and not from the step before. Only packets count as received. */
  private readonly handleStray = (handle: EventHandle): void => {
    const place = (this.slot + Slot.Stray) >> 2;
    this.words[place] = handle;
    if (this.calls) this.calls.begin(this.stage!, place, this.plan.hasBatches);
    else if (isPacket(this.arena, handle)) this.handle(place, 1, undefined);
    else this.stage!.handle(handle);
  };

  /** Gives a handler the `most` events from `words[first]` on, or some of them, and moves `inlet` past those. */
  private handle(first: number, most: number, inlet: Inlet | undefined): void {
    const { inHand, arena } = this;
    const { handlers } = this.stage!;
    const mayBeMixed = mayHaveMessages(arena);
    const count = mayBeMixed && most > 1 ? arena.kernel.eventsAlike(first << 2, most) : most;
    const arePackets = !mayBeMixed || isPacket(arena, this.words[first]);
    if (arePackets && this.plan.parses) arena.changeEvents().packetsParse(first << 2, count);
    const loop = arePackets ? this.packetLoop : this.messageLoop;
    inHand.begin(loop ? Handling.OneByOne : Handling.Together, first << 2, count);
    this.add(Slot.Bursts, 1);
    try {
      if (loop) loop(first, first + count);
      else if (arePackets && handlers.packetBurst) this.burst.lend(handlers, first, count);
      else if (!arePackets && handlers.messageBurst) this.stage!.lendMessages(first, count);
      else this.dropUnhandled(first, count);
    } catch (error) {
      this.unfinished = inHand.packets;
      throw error;
    } finally {
      const begun = inHand.finish();
      if (inlet) inlet.at += begun;
    }
  }

  private handlePack(at: number): void {
    const { inHand, arena } = this;
    inHand.beginPack(at, weightOf(arena, this.words[at] & arena.addressMask));
    this.add(Slot.Bursts, 1);
    try {
      this.stage!.lendPack((this.slot + Slot.Pack) >> 2, (this.slot + Slot.Rows) >> 2);
    } catch (error) {
      this.unfinished = inHand.packets;
      throw error;
    } finally {
      inHand.finish();
    }
  }

  private dropUnhandled(first: number, count: number): void {
    if (!isPacket(this.arena, this.words[first]))
      this.hint("drops messages, since it has no message() handler");
    else if (this.stage!.record)
      this.hint("drops packets, since it has no packet() handler; from(objects) needs { record }");
    for (let at = first; at < first + count; at++) this.drop(this.words[at] as PacketHandle, "unhandled");
  }

  private passOn(marker: PacketHandle): void {
    this.words[(this.slot + Slot.LastMarker) >> 2] = marker;
    this.outputs.passOn(marker);
    this.betweenBatches = true;
  }
}

import { EventHeader } from "../../kernel/index.js";
import { Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { type Arena, ownedEvent, RingwayError } from "../../shm/index.js";
import type { Output } from "../../stage/index.js";
import type { Order } from "../plan/index.js";
import { createSend } from "./hot-path.js";
import type { Lane } from "./lane.js";
import { batchEnd, nextRound } from "./markers.js";

/** Packets that go to one worker in a row. Few, so that a slow stage's workers share even a short input. */
const BATCH = 32;

/** Who sends through an outlet. */
export interface Sender {
  readonly name: string;
  /** What it adds to the thread's id to mark a packet as sent. A second use of the packet then throws at once. */
  readonly sentBits: number;
  /** The index in `words` of its `Slot.Unflushed`. */
  readonly countAt: number;
}

/** One output of a node. It chooses the next step's worker, and so the lane. */
export class Outlet {
  private readonly view: Packet;
  /** The owner of the packets that it has sent. */
  private readonly mark: number;
  private current = 0;
  private batched = 0;
  private round = 0;
  private closed = false;

  constructor(
    private readonly arena: Arena,
    private readonly sender: Sender,
    private readonly lanes: Lane[],
    private readonly order: Order,
  ) {
    this.mark = arena.thread | sender.sentBits;
    this.view = new Packet(arena);
    for (const lane of lanes) lane.connect(sender.sentBits);
  }

  get connected(): boolean {
    return this.lanes.length > 0;
  }

  /** Whether the node should take in nothing more for now. */
  get blocked(): boolean {
    const { lanes } = this;
    let congested = 0;
    for (let i = 0; i < lanes.length; i++) if (lanes[i].congested) congested++;
    return congested > 0 && (this.order !== "any" || congested === lanes.length);
  }

  get isFlushed(): boolean {
    return this.lanes.every((lane) => lane.isFlushed);
  }

  /** A stage's `send`, which is quick between `allowQuickSends` and `flush`. */
  quickSend(otherwise: Output["send"]): Output["send"] {
    return createSend(this.arena, this.lanes[0], this.mark, this.sender.countAt, otherwise);
  }

  allowQuickSends(): void {
    if (this.lanes.length === 1 && !this.closed) this.lanes[0].allowQuickSends();
  }

  /** `view`, if given, shows the packet. */
  send(handle: PacketHandle, view: Packet | undefined): void {
    const { arena, lanes } = this;
    this.checkOpen();
    const event = ownedEvent(arena, handle, this.sender.name);
    if (this.order === "flow") {
      lanes[(view ?? this.view.bind(handle)).flowHash % lanes.length].add(handle);
    } else {
      this.laneInTurn().add(handle);
      this.noteBatched(1);
    }
    arena.changeEvents();
    // No call between these two, so the count is right wherever the thread is terminated.
    arena.words[(event + EventHeader.Owner) >> 2] = this.mark;
    arena.words[this.sender.countAt]++;
  }

  /** Sends those of the `count` handles at `address` that this thread owns. */
  sendList(address: number, count: number): void {
    this.checkOpen();
    if (this.order === "flow") return this.sendListByFlow(address, count);
    const kernel = this.arena.changeEvents();
    for (let done = 0, part; done < count; done += part) {
      const lane = this.laneInTurn();
      part = this.lanes.length === 1 ? count : Math.min(count - done, BATCH - this.batched);
      lane.reserve(part);
      const sent = kernel.eventsSend(
        address + 4 * done,
        part,
        lane.end << 2,
        this.mark,
        this.sender.countAt << 2,
      );
      lane.end += sent;
      this.noteBatched(sent);
    }
  }

  /** For a worker of a stage that restores order, whose outputs have a single lane. */
  addMarker(marker: PacketHandle): void {
    if (this.connected && !this.closed) this.lanes[0].add(marker);
  }

  /** Publishes as much as fits. False if nothing moved. */
  flush(): boolean {
    if (this.batched > 0) this.endBatch();
    let moved = false;
    for (let i = 0; i < this.lanes.length; i++) if (this.lanes[i].flush()) moved = true;
    return moved;
  }

  armSignals(): void {
    for (let i = 0; i < this.lanes.length; i++) this.lanes[i].armSignals();
  }

  /** Tells the next step that the input has ended. */
  close(): void {
    this.closed = true;
    for (const lane of this.lanes) lane.close();
  }

  /** Lets go of the lanes, and returns the packets that never left them. */
  release(): PacketHandle[] {
    this.closed = true;
    return this.lanes.flatMap((lane) => lane.disconnect());
  }

  private checkOpen(): void {
    if (this.closed) throw new RingwayError("ERR_CLOSED", this.sender.name, "cannot send after its end()");
  }

  private sendListByFlow(address: number, count: number): void {
    const { arena, view } = this;
    for (let at = address >> 2, end = at + count; at < end; at++)
      if (view.pointAt(arena.words[at] as PacketHandle)) this.send(view.handle, view);
  }

  private laneInTurn(): Lane {
    const { lanes } = this;
    if (this.batched === 0 && this.order === "any")
      for (let tried = 0; tried < lanes.length && lanes[this.current].congested; tried++)
        this.current = (this.current + 1) % lanes.length;
    return lanes[this.current];
  }

  private noteBatched(count: number): void {
    if (this.lanes.length > 1 && (this.batched += count) === BATCH) this.endBatch();
  }

  private endBatch(): void {
    if (this.order === "input") this.lanes[this.current].add(batchEnd(this.round));
    this.current = (this.current + 1) % this.lanes.length;
    if (this.current === 0) this.round = nextRound(this.round);
    this.batched = 0;
  }
}

import { EventHeader } from "../../kernel/index.js";
import { Packet } from "../../packet/index.js";
import { isPacket, mayHaveMessages, type PacketHandle } from "../../pool/index.js";
import { type Arena, isOwned, ownedEvent, RingwayError, weightOf } from "../../shm/index.js";
import { type ChooseWorker, loadSpread, type SiteOutput } from "../../stage/index.js";
import type { Order, OutletPlan } from "../plan/index.js";
import { createSend } from "./hot-path.js";
import type { Lane } from "./lane.js";
import { batchEnd, nextRound } from "./markers.js";
import { LONGEST_STAMP, type Stamp, StampWriter } from "./stamps.js";

/** Packets that go to one worker in a row. Few, so that a slow stage's workers share even a short input. */
const BATCH = 32;

/** In place of a lane's index: whichever has its turn. */
const IN_TURN = -1;

/** Who sends through an outlet. */
export interface Sender {
  readonly name: string;
  /** What it adds to the thread's id to mark a packet as sent. A second use of the packet then throws at once. */
  readonly sentBits: number;
  /** The index in `words` of its `Slot.Unflushed`. */
  readonly countAt: number;
  /** On capture time, the stamp of what it sends. */
  readonly stamp: Stamp | undefined;
  /** The index in `words` of the receiver's `Slot.PackTag`, or 0 if there are several receivers. */
  readonly packTagAt: number;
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
  private readonly order: Order;
  private readonly spread: OutletPlan["spread"];
  private chooseByKey: ChooseWorker | undefined;
  /** Whether each event must be looked at, or have a stamp put before it. */
  private readonly goesOneByOne: boolean;
  /** Whether an event can go to another lane when one is full. On capture time, stamps go to all. */
  private readonly mayAvoid: boolean;
  private readonly stampWriters: StampWriter[];

  constructor(
    private readonly arena: Arena,
    private readonly sender: Sender,
    private readonly lanes: Lane[],
    { order, spread }: OutletPlan,
  ) {
    this.order = order;
    this.spread = spread;
    this.goesOneByOne = order === "flow" || spread !== undefined || sender.stamp !== undefined;
    this.mayAvoid = order === "any" && !this.goesOneByOne;
    this.stampWriters = sender.stamp ? lanes.map(() => new StampWriter()) : [];
    this.mark = arena.thread | sender.sentBits;
    this.view = new Packet(arena);
    for (const lane of lanes) lane.connect(sender.sentBits);
  }

  async open(): Promise<void> {
    if (this.spread !== undefined)
      this.chooseByKey = await loadSpread(this.arena, this.spread.step, this.spread.by);
  }

  get connected(): boolean {
    return this.lanes.length > 0;
  }

  /** Whether the node should take in nothing more for now. */
  get blocked(): boolean {
    const { lanes } = this;
    let congested = 0;
    for (let i = 0; i < lanes.length; i++) if (lanes[i].congested) congested++;
    return congested > 0 && (!this.mayAvoid || congested === lanes.length);
  }

  get isFlushed(): boolean {
    return this.lanes.every((lane) => lane.isFlushed);
  }

  /** A stage's `send`, which is quick between `allowQuickSends` and `flush`. */
  quickSend(otherwise: SiteOutput["send"]): SiteOutput["send"] {
    return createSend(this.arena, this.lanes[0], this.mark, this.sender.countAt, otherwise);
  }

  allowQuickSends(): void {
    if (this.lanes.length === 1 && !this.closed && !this.goesOneByOne) this.lanes[0].allowQuickSends();
  }

  forbidQuickSends(): void {
    if (this.connected) this.lanes[0].quickLimit = 0;
  }

  /** `view`, if given, shows the packet. */
  send(handle: PacketHandle, view: Packet | undefined): void {
    this.place(handle, this.claim(handle, view));
  }

  /** The first half of `send`: the event counts as sent from now on. Returns what `place` needs. */
  claim(handle: PacketHandle, view: Packet | undefined): number {
    const { arena } = this;
    this.checkOpen();
    const event = ownedEvent(arena, handle, this.sender.name);
    const lane = this.choose(handle, view);
    arena.changeEvents();
    // No call between these two, so the count is right wherever the thread is terminated.
    arena.words[(event + EventHeader.Owner) >> 2] = this.mark;
    arena.words[this.sender.countAt]++;
    return lane;
  }

  place(handle: PacketHandle, chosen: number): void {
    const lane = chosen === IN_TURN ? this.laneInTurn() : this.lanes[chosen];
    if (this.sender.stamp) this.tellTime(chosen === IN_TURN ? this.current : chosen);
    lane.add(handle);
    if (chosen === IN_TURN) this.noteBatched(1);
  }

  /** Sends those of the `count` handles at `address` that this thread owns. */
  sendList(address: number, count: number): void {
    this.checkOpen();
    if (this.goesOneByOne) return this.sendEach(address, count);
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

  /**
   * Sends a pack of messages whose record has this tag, if the receiver takes those. Padding makes it as long in the lane
   * as its messages would be, so capacities and backlogs keep their meaning.
   */
  sendPack(pack: number, tag: number): boolean {
    const { arena, sender } = this;
    this.checkOpen();
    if (sender.packTagAt === 0 || this.goesOneByOne || tag === 0 || !isOwned(arena, pack)) return false;
    if (Atomics.load(arena.words, sender.packTagAt) !== tag) return false;
    const lane = this.lanes[0];
    const rows = weightOf(arena, pack & arena.addressMask);
    lane.reserve(rows);
    arena.changeEvents().packSend(pack, lane.end << 2, this.mark, sender.countAt << 2);
    lane.end += rows;
    return true;
  }

  /** For a worker of a stage that restores order, whose outputs have a single lane. */
  addMarker(marker: PacketHandle): void {
    if (this.connected && !this.closed) this.lanes[0].add(marker);
  }

  /** Publishes as much as fits. False if nothing moved. */
  flush(): boolean {
    if (this.batched > 0) this.endBatch();
    let moved = false;
    for (let i = 0; i < this.lanes.length; i++) {
      if (this.sender.stamp && !this.closed && this.tellTime(i)) moved = true;
      if (this.lanes[i].flush()) moved = true;
    }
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

  get isClosed(): boolean {
    return this.closed;
  }

  checkOpen(): void {
    if (!this.closed) return;
    const reason = "cannot send after its end(); give it { concurrency }, or an end() that awaits its work";
    throw new RingwayError("ERR_CLOSED", this.sender.name, reason);
  }

  private choose(handle: PacketHandle, view: Packet | undefined): number {
    const { arena, lanes } = this;
    if (this.chooseByKey) {
      const lane = this.chooseByKey(handle, lanes.length);
      // A user's function may have freed the event.
      ownedEvent(arena, handle, "key");
      return lane;
    }
    if (this.order !== "flow") return IN_TURN;
    if (!mayHaveMessages(arena) || isPacket(arena, handle))
      return (view ?? this.view.bind(handle)).flowHash % lanes.length;
    const reason =
      'has sent a message to a stage with order: "flow", and a message has no flow; give that stage a key';
    throw new RingwayError("ERR_WRONG_KIND", this.sender.name, reason);
  }

  private sendEach(address: number, count: number): void {
    const { arena } = this;
    for (let at = address >> 2, end = at + count; at < end; at++)
      if (isOwned(arena, arena.words[at])) this.send(arena.words[at] as PacketHandle, undefined);
  }

  /** False if the lane has had the sender's stamp already. */
  private tellTime(index: number): boolean {
    const lane = this.lanes[index];
    lane.reserve(LONGEST_STAMP);
    const { end } = lane;
    lane.end = this.stampWriters[index].write(this.sender.stamp!, this.arena.words, end);
    return lane.end > end;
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

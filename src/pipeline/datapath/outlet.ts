import { EventHeader, Owner } from "../../kernel/index.js";
import { Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { EventRing, type RingWriter } from "../../rings/index.js";
import { type Arena, armSignal, type Burst, ownedEvent, RingwayError, setOwner } from "../../shm/index.js";
import type { Order, OutletPlan } from "../plan/index.js";
import { BURST } from "../state/index.js";
import { batchEnd, nextRound } from "./markers.js";

/** Packets that go to one worker in a row. Few, so that a slow stage's workers share even a short input. */
const BATCH = 32;

/** One ring, and what has been sent to it and is not in it yet. */
class Lane {
  /** Whether the last flush left something behind. */
  congested = false;
  private items: Burst<PacketHandle>;
  private first = 0;
  private end = 0;

  constructor(
    private readonly arena: Arena,
    readonly writer: RingWriter<PacketHandle>,
  ) {
    this.items = arena.borrowBurst(2 * BURST);
  }

  get empty(): boolean {
    return this.end === 0;
  }

  add(item: PacketHandle): void {
    if (this.end === this.items.length) this.makeRoom();
    this.items[this.end++] = item;
  }

  flush(): boolean {
    if (this.end === 0) return false;
    const count = this.writer.pushBurst(this.items, this.first, this.end);
    this.first += count;
    this.congested = this.first < this.end;
    if (!this.congested) this.first = this.end = 0;
    return count > 0;
  }

  /** Returns what never got into the ring. */
  release(): PacketHandle[] {
    const items = [...this.items.subarray(this.first, this.end)] as PacketHandle[];
    this.first = this.end = 0;
    this.arena.returnBurst(this.items);
    this.writer.release();
    return items.filter((item) => item > 0);
  }

  /** It grows only if a stage sends more from one call than it ever has. */
  private makeRoom(): void {
    const { items, first, end } = this;
    if (first < items.length >> 1) this.items = this.arena.borrowBurst(2 * items.length);
    for (let i = first; i < end; i++) this.items[i - first] = items[i];
    if (this.items !== items) this.arena.returnBurst(items);
    this.first = 0;
    this.end = end - first;
  }
}

/** One output of a node: it chooses the next step's worker, and holds what that has no room for yet. */
export class Outlet {
  private readonly lanes: Lane[];
  private readonly order: Order;
  private readonly view: Packet;
  /** The owner of packets between `send` and the ring, which makes a second use of one throw at once. */
  private readonly holder: number;
  private current = 0;
  private batched = 0;
  private round = 0;
  private closed = false;

  constructor(
    private readonly arena: Arena,
    private readonly name: string,
    plan: OutletPlan,
    /** The index in `doubles` of the node's count of packets sent. */
    private readonly sentAt: number,
  ) {
    this.holder = arena.thread | Owner.Sent;
    this.lanes = plan.lanes.map(
      (lane) => new Lane(arena, EventRing.open<PacketHandle>(arena, lane).writer()),
    );
    for (const lane of this.lanes) lane.writer.takeSentEvents();
    this.order = plan.order;
    this.view = new Packet(arena);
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

  get empty(): boolean {
    for (let i = 0; i < this.lanes.length; i++) if (!this.lanes[i].empty) return false;
    return true;
  }

  /** `view`, if given, shows the packet and may have parsed it already. */
  send(handle: PacketHandle, view: Packet | undefined): void {
    const { arena, lanes } = this;
    if (this.closed) throw new RingwayError("ERR_CLOSED", this.name, "cannot send after its end()");
    const event = ownedEvent(arena, handle, this.name);
    if (lanes.length === 1) {
      lanes[0].add(handle);
    } else if (this.order === "flow") {
      lanes[(view ?? this.view.bind(handle)).flowHash % lanes.length].add(handle);
    } else {
      if (this.batched === 0 && this.order === "any") this.skipCongested();
      lanes[this.current].add(handle);
      if (++this.batched === BATCH) this.endBatch();
    }
    // No call between these two, so the count is right wherever the thread is terminated.
    arena.words[(event + EventHeader.Owner) >> 2] = this.holder;
    arena.doubles[this.sentAt]++;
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
    for (let i = 0; i < this.lanes.length; i++)
      if (!this.lanes[i].empty) armSignal(this.arena, this.lanes[i].writer.signal);
  }

  /** Tells the next step that the input has ended. */
  close(): void {
    this.closed = true;
    for (const { writer } of this.lanes) writer.close();
  }

  /** Lets go of the rings, and returns the packets that never got into them. */
  release(): PacketHandle[] {
    this.closed = true;
    const unsent = this.lanes.flatMap((lane) => lane.release());
    for (const handle of unsent) setOwner(this.arena, handle & this.arena.addressMask, this.arena.thread);
    return unsent;
  }

  private endBatch(): void {
    if (this.order === "input") this.lanes[this.current].add(batchEnd(this.round));
    this.current = (this.current + 1) % this.lanes.length;
    if (this.current === 0) this.round = nextRound(this.round);
    this.batched = 0;
  }

  private skipCongested(): void {
    const { lanes } = this;
    for (let tried = 0; tried < lanes.length && lanes[this.current].congested; tried++)
      this.current = (this.current + 1) % lanes.length;
  }
}

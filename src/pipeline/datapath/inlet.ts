import type { PacketHandle } from "../../pool/index.js";
import { EventRing } from "../../rings/index.js";
import { type Arena, type Burst, setOwner } from "../../shm/index.js";
import type { InletPlan } from "../plan/index.js";
import { SingleWay, type Way, WayInTurn } from "./reorder.js";

/** All of a node's input, merged a burst at a time. `items[at..end)` is what the node has still to handle. */
export class Inlet {
  at = 0;
  end = 0;
  private readonly ways: Way[];
  private next = 0;

  constructor(
    private readonly arena: Arena,
    plans: InletPlan[],
    readonly items: Burst<PacketHandle>,
  ) {
    this.ways = plans.flatMap(({ lanes, inTurn }): Way[] => {
      const readers = lanes.map((lane) => EventRing.open<PacketHandle>(arena, lane).reader());
      return inTurn ? [new WayInTurn(arena, readers)] : readers.map((reader) => new SingleWay(arena, reader));
    });
  }

  /** Takes over what a dead thread had taken in and not begun on. */
  inherit(): void {
    const { arena, items } = this;
    this.at = Math.max(
      0,
      items.findIndex((item) => item !== 0),
    );
    for (this.end = this.at; this.end < items.length && items[this.end] !== 0; this.end++)
      if (items[this.end] > 0) setOwner(arena, items[this.end] & arena.addressMask, arena.thread);
  }

  get drained(): boolean {
    for (let i = 0; i < this.ways.length; i++) if (!this.ways[i].drained) return false;
    return this.at === this.end;
  }

  /** Takes the next burst if the last is used up. False if there is nothing to do. */
  refill(): boolean {
    if (this.at < this.end) return true;
    const { ways } = this;
    for (let tried = 0; tried < ways.length; tried++) {
      const count = ways[this.next].read(this.items);
      this.next = (this.next + 1) % ways.length;
      if (count === 0) continue;
      this.at = 0;
      this.end = Math.max(count, 0);
      return true;
    }
    return false;
  }

  armSignals(): void {
    for (let i = 0; i < this.ways.length; i++) this.ways[i].armSignals();
  }

  /** Lets go of the rings, and returns the packets that were taken out of them and not handled. */
  release(): PacketHandle[] {
    const unread = [
      ...this.items.subarray(this.at, this.end),
      ...this.ways.flatMap((way) => way.release()),
    ] as PacketHandle[];
    this.at = this.end;
    this.items.fill(0);
    return unread.filter((item) => item > 0);
  }
}

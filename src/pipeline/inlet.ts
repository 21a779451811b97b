import type { PacketHandle } from "../pool/index.js";
import { EventRing, type RingReader } from "../rings/index.js";
import { type Arena, armSignal, type Burst } from "../shm/index.js";
import { BATCH_END, BURST } from "./outlet.js";
import type { InletPlan } from "./plan.js";

/** What a read returns that passed only the ends of empty batches. */
const NOTHING_BUT_PROGRESS = -1;

/** A way in: a ring, or several that are read as one. */
interface Way {
  /** Fills `into` from 0, and returns how many items it put there. */
  read(into: Burst<PacketHandle>): number;
  readonly drained: boolean;
  /** The signal to wait on when `read` gives nothing. */
  readonly signal: number;
  /** Lets go of the rings, and returns what was taken out of them and not yet read. */
  release(): PacketHandle[];
}

class SingleWay implements Way {
  constructor(private readonly reader: RingReader<PacketHandle>) {}

  get drained(): boolean {
    return this.reader.drained;
  }

  get signal(): number {
    return this.reader.signal;
  }

  read(into: Burst<PacketHandle>): number {
    return this.reader.popBurst(into);
  }

  release(): PacketHandle[] {
    this.reader.release();
    return [];
  }
}

/**
 * Restores the order of a stage's input. Its workers were dealt batches in turn, and each passes on a
 * batch's end after whatever it made of the batch, so reading them in the same turn gives the order back
 * however many packets they dropped or added. What they send from `end()` comes last.
 */
class WayInTurn implements Way {
  private readonly lanes: {
    reader: RingReader<PacketHandle>;
    items: Burst<PacketHandle>;
    at: number;
    end: number;
  }[];
  private turn = 0;
  /** How many lanes in a row have been found drained. */
  private drainedLanes = 0;

  constructor(
    private readonly arena: Arena,
    readers: RingReader<PacketHandle>[],
  ) {
    this.lanes = readers.map((reader) => ({
      reader,
      items: arena.borrowBurst<PacketHandle>(BURST),
      at: 0,
      end: 0,
    }));
  }

  get drained(): boolean {
    return this.drainedLanes === this.lanes.length;
  }

  get signal(): number {
    return this.lanes[this.turn].reader.signal;
  }

  read(into: Burst<PacketHandle>): number {
    const { lanes } = this;
    let count = 0;
    let turns = 0;
    while (count < into.length && turns < BURST && !this.drained) {
      const lane = lanes[this.turn];
      if (lane.at === lane.end) {
        lane.at = 0;
        lane.end = lane.reader.popBurst(lane.items);
        if (lane.end === 0 && !lane.reader.drained) break;
      }
      this.drainedLanes = lane.end === 0 ? this.drainedLanes + 1 : 0;
      const item = lane.end === 0 ? BATCH_END : lane.items[lane.at++];
      if (item !== BATCH_END) {
        into[count++] = item;
      } else {
        this.turn = (this.turn + 1) % lanes.length;
        turns++;
      }
    }
    return count > 0 || turns === 0 ? count : NOTHING_BUT_PROGRESS;
  }

  release(): PacketHandle[] {
    return this.lanes.flatMap(({ reader, items, at, end }) => {
      const unread = [...items.subarray(at, end)] as PacketHandle[];
      reader.release();
      this.arena.returnBurst(items);
      return unread;
    });
  }
}

/** All of a node's input, merged a burst at a time. `items[at..end)` is what the node has still to handle. */
export class Inlet {
  readonly items: Burst<PacketHandle>;
  at = 0;
  end = 0;
  private readonly ways: Way[];
  private next = 0;

  constructor(
    private readonly arena: Arena,
    plans: InletPlan[],
  ) {
    this.items = arena.borrowBurst(BURST);
    this.ways = plans.flatMap(({ lanes, inTurn }): Way[] => {
      const readers = lanes.map((lane) => EventRing.open<PacketHandle>(arena, lane).reader());
      return inTurn ? [new WayInTurn(arena, readers)] : readers.map((reader) => new SingleWay(reader));
    });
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
    for (let i = 0; i < this.ways.length; i++) armSignal(this.arena, this.ways[i].signal);
  }

  /** Lets go of the rings, and returns the packets that were taken out of them and not handled. */
  release(): PacketHandle[] {
    const unread = [
      ...this.items.subarray(this.at, this.end),
      ...this.ways.flatMap((way) => way.release()),
    ] as PacketHandle[];
    this.at = this.end;
    this.arena.returnBurst(this.items);
    return unread.filter((item) => item !== BATCH_END);
  }
}

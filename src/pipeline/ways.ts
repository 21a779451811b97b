// The ways into a node: a ring, or the rings of a stage that restores order.
import type { PacketHandle } from "../pool/index.js";
import type { RingReader } from "../rings/index.js";
import { type Arena, armSignal, type Burst } from "../shm/index.js";
import { BATCH_END, BURST, STRAY } from "./outlet.js";

/** What a read returns that passed only markers. */
const NOTHING_BUT_PROGRESS = -1;

export interface Way {
  /** Fills `into` from 0, and returns how many items it put there; less than 0 for progress without any. */
  read(into: Burst<PacketHandle>): number;
  readonly drained: boolean;
  armSignals(): void;
  /** Lets go of the rings, and returns what was taken out of them and not yet read. */
  release(): PacketHandle[];
}

export class SingleWay implements Way {
  constructor(
    private readonly arena: Arena,
    private readonly reader: RingReader<PacketHandle>,
  ) {}

  get drained(): boolean {
    return this.reader.drained;
  }

  read(into: Burst<PacketHandle>): number {
    return this.reader.popBurst(into);
  }

  armSignals(): void {
    armSignal(this.arena, this.reader.signal);
  }

  release(): PacketHandle[] {
    this.reader.release();
    return [];
  }
}

/** One worker's ring, and the items read ahead from it: `items[at..end)`. */
class Lookahead {
  at = 0;
  end = 0;
  /** Whether the last item taken was a `STRAY`. */
  strayIsNext = false;

  constructor(
    readonly reader: RingReader<PacketHandle>,
    readonly items: Burst<PacketHandle>,
  ) {}

  hasItem(): boolean {
    if (this.at < this.end) return true;
    this.at = 0;
    this.end = this.reader.popBurst(this.items);
    return this.end > 0;
  }

  /** Whether the next item is a stray, or its marker. A send that threw leaves a marker without a packet. */
  isStray(): boolean {
    return this.items[this.at] === STRAY || (this.strayIsNext && this.items[this.at] > 0);
  }

  take(): PacketHandle {
    const item = this.items[this.at++];
    this.strayIsNext = item === STRAY;
    return item;
  }
}

/**
 * Restores the order of a stage's input. Its workers were dealt batches in turn, and each passes on a
 * batch's end after whatever it made of the batch, so reading them in the same turn gives the order back
 * however many packets they dropped or added. What they send from `end()` comes last. A stray must not
 * wait for its worker's turn, since that may never come.
 */
export class WayInTurn implements Way {
  private readonly lanes: Lookahead[];
  private turn = 0;
  /** How many lanes in a row have been found drained. */
  private drainedLanes = 0;

  constructor(
    private readonly arena: Arena,
    readers: RingReader<PacketHandle>[],
  ) {
    this.lanes = readers.map((reader) => new Lookahead(reader, arena.borrowBurst(BURST)));
  }

  get drained(): boolean {
    return this.drainedLanes === this.lanes.length;
  }

  read(into: Burst<PacketHandle>): number {
    const { lanes } = this;
    let count = 0;
    let markers = 0;
    while (count < into.length && markers < BURST && !this.drained) {
      const lane = lanes[this.turn];
      const hasItem = lane.hasItem();
      if (!hasItem && !lane.reader.drained) break;
      this.drainedLanes = hasItem ? 0 : this.drainedLanes + 1;
      const item = hasItem ? lane.take() : BATCH_END;
      if (item > 0) into[count++] = item;
      else markers++;
      if (item === BATCH_END) this.turn = (this.turn + 1) % lanes.length;
    }
    return count || this.readStrays(into) || (markers > 0 ? NOTHING_BUT_PROGRESS : 0);
  }

  armSignals(): void {
    const { lanes } = this;
    for (let i = 0; i < lanes.length; i++)
      if (lanes[i].at === lanes[i].end) armSignal(this.arena, lanes[i].reader.signal);
  }

  release(): PacketHandle[] {
    return this.lanes.flatMap(({ reader, items, at, end }) => {
      const unread = [...items.subarray(at, end)] as PacketHandle[];
      reader.release();
      this.arena.returnBurst(items);
      return unread;
    });
  }

  private readStrays(into: Burst<PacketHandle>): number {
    let count = 0;
    for (let i = 0; i < this.lanes.length; i++) {
      const lane = this.lanes[i];
      // The lane whose turn it is has just been found empty. What came since must be left in its ring,
      // where the check before sleeping finds it.
      if (i === this.turn) continue;
      while (count < into.length && lane.hasItem() && lane.isStray()) {
        const item = lane.take();
        if (item > 0) into[count++] = item;
      }
    }
    return count;
  }
}

// The record of what a node has in hand, which keeps its counts exact wherever its thread dies.
//
// V8 ends a thread only where a function is entered or left, or where a loop turns, so stores with no call between
// them happen all or not at all. Every packet of a dead thread is then in one of these states:
//
// - Sent. Its owner is the mark of the node that sent it, stored together with that node's count. Until the next node
//   takes it, a death turns it from sent into lost.
// - Taken in. It is listed in the node's `Slot.Input`. A replacement gets those that are still listed.
// - In hand. Before a node hands a part of that list to its handler or port, it records here where the part starts and
//   what `Slot.Received` is. So that count alone says how far a `packet` handler has got, at one store a packet.
// - Freed. Its handle has ended. The node counts that afterwards, and `finish` does so if it never got that far.
// - In an open call of an async stage. It is moved from `Slot.Input` to `Slot.OpenList` in the step that counts it as
//   received. It leaves that list just before it is sent, or else when the call ends, in the step that counts it if it is freed.
// - A row of a pack, which counts for all of its rows in each of these states. A pack in hand moves from `Slot.Input` to
//   `Slot.Pack`. If it is opened, the messages that take its place are listed in `Slot.Rows`, the last one first.
// - Kept. Any other packet that the thread owns. It is lost.
//
// A node publishes nothing while it has packets in hand, so a handle among those that has ended was ended by this node.
import { Owner } from "../../kernel/index.js";
import type { PacketHandle } from "../../pool/index.js";
import type { Arena } from "../../shm/index.js";
import { Slot } from "./control.js";

export const enum Handling {
  Nothing = 0,
  /** A `packet` handler gets them in turn. The node counts each that is freed, and clears its place in the same step. */
  OneByOne,
  /** A burst handler has all `Slot.Count` of them. */
  Together,
  /** A burst handler has `Slot.Pack`, which stands for `Slot.Count` messages. */
  Packed,
  /** A sink's port has been offered `Slot.Count` of them, and frees those that it takes. */
  Transmitting,
  /** They are counted, and their places are still to be cleared. */
  Counted,
}

/** One node's record. Its thread uses it, and after a death whoever reclaims that. */
export class InHand {
  private readonly words: Int32Array;
  private readonly doubles: Float64Array;

  /** @param slot The address of the node's `Slot`. */
  constructor(
    private readonly arena: Arena,
    private readonly slot: number,
  ) {
    this.words = arena.words;
    this.doubles = arena.doubles;
  }

  /** The packets of the handler's last call. It allocates. */
  get packets(): PacketHandle[] {
    const end = (this.words[(this.slot + Slot.List) >> 2] >> 2) + this.begun();
    return ([...this.words.subarray(end - this.inLastCall(), end)] as PacketHandle[]).filter(
      (item) => item > 0,
    );
  }

  /** Takes the `count` handles at the address `list` in hand. A whole burst counts as received at once. */
  begin(handling: Handling, list: number, count: number): void {
    const { words, doubles, slot } = this;
    words[(slot + Slot.List) >> 2] = list;
    words[(slot + Slot.Count) >> 2] = count;
    doubles[(slot + Slot.ReceivedBefore) >> 3] = doubles[(slot + Slot.Received) >> 3];
    words[(slot + Slot.Handling) >> 2] = handling;
    if (handling === Handling.Together) doubles[(slot + Slot.Received) >> 3] += count;
  }

  /** Takes the pack of `rows` messages at `words[at]` in hand, in one step. */
  beginPack(at: number, rows: number): void {
    const { words, doubles, slot } = this;
    words[(slot + Slot.Pack) >> 2] = words[at];
    words[at] = 0;
    words[(slot + Slot.List) >> 2] = slot + Slot.Rows;
    words[(slot + Slot.Count) >> 2] = rows;
    words[(slot + Slot.Handling) >> 2] = Handling.Packed;
    doubles[(slot + Slot.Received) >> 3] += rows;
  }

  /** Counts what the last call freed, and clears the places of all that were begun on. It can be repeated. Returns how many those are. */
  finish(): number {
    const { words, doubles, slot } = this;
    const { kernel } = this.arena;
    const handling: Handling = words[(slot + Slot.Handling) >> 2];
    if (handling === Handling.Nothing) return 0;
    const list = words[(slot + Slot.List) >> 2];
    const begun = this.begun();
    if (handling !== Handling.Counted) {
      const inLastCall = this.inLastCall();
      const isWhole = handling === Handling.Packed && words[(list >> 2) + begun - 1] === 0;
      const gone = isWhole
        ? begun * this.packsFreed()
        : kernel.eventsGone(list + 4 * (begun - inLastCall), inLastCall);
      doubles[(slot + (handling === Handling.Transmitting ? Slot.Sent : Slot.Freed)) >> 3] += gone;
      words[(slot + Slot.Count) >> 2] = begun;
      words[(slot + Slot.Handling) >> 2] = Handling.Counted;
    }
    kernel.fill(list, 0, 4 * begun);
    words[(slot + Slot.Handling) >> 2] = Handling.Nothing;
    return begun;
  }

  /** Takes the packet at `words[at]` off the list of open calls, and counts it if it has been freed. It can be repeated. */
  endCall(at: number): void {
    const { words, doubles, slot } = this;
    const handle = words[at];
    if (handle !== 0 && words[(handle & this.arena.addressMask) >> 2] !== handle)
      doubles[(slot + Slot.Freed) >> 3]++;
    words[at] = 0;
  }

  /** `endCall` for all. The list goes with the thread, so it is forgotten. */
  endAllCalls(): void {
    const { words, slot } = this;
    const first = words[(slot + Slot.OpenList) >> 2] >> 2;
    for (let i = 0; i < words[(slot + Slot.OpenPlaces) >> 2]; i++) this.endCall(first + i);
    words[(slot + Slot.OpenPlaces) >> 2] = 0;
  }

  /** Brings `Slot.Sent` up to date. */
  countSent(): void {
    const { words, slot } = this;
    this.doubles[(slot + Slot.Sent) >> 3] += words[(slot + Slot.Unflushed) >> 2];
    words[(slot + Slot.Unflushed) >> 2] = 0;
  }

  /** Another thread may soon use a freed pack so often that its handle comes round again, so the stage notes a free too. */
  private packsFreed(): number {
    const at = this.slot + Slot.Pack;
    return this.words[at >> 2] === 0 ? 1 : this.arena.kernel.eventsGone(at, 1);
  }

  private begun(): number {
    const { words, doubles, slot } = this;
    if (words[(slot + Slot.Handling) >> 2] !== Handling.OneByOne) return words[(slot + Slot.Count) >> 2];
    return (doubles[(slot + Slot.Received) >> 3] - doubles[(slot + Slot.ReceivedBefore) >> 3]) | 0;
  }

  private inLastCall(): number {
    const begun = this.begun();
    return this.words[(this.slot + Slot.Handling) >> 2] === Handling.OneByOne ? Math.min(begun, 1) : begun;
  }
}

/** What a node adds to its thread's id to mark a packet as sent. `position` is its place among the thread's nodes. */
export function sentBitsOf(position: number): number {
  return Owner.Sent | (position << Owner.SenderShift);
}

/** The `position` of the node that sent an event with this owner, or -1. */
export function senderOf(owner: number): number {
  return owner & Owner.Sent ? owner >> Owner.SenderShift : -1;
}

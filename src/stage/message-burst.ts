// Messages in bursts: those that a `messageBurst` handler gets, and those that `allocBurst` makes. The kernel checks, makes,
// sends and frees a whole burst in one call, which takes a fraction of the time that a call for each message does. Faster
// still is a burst that is a pack (pool/packs.ts), which it stays for as long as it is sent or freed only as a whole.
import { EventHeader, Tag } from "../kernel/index.js";
import { type MessageHandle, MOST_ROWS, openPack, strideOf } from "../pool/index.js";
import {
  type Fields,
  type MessagePlace,
  type MessageView,
  type BurstOfPlace,
  type RecordType,
} from "../record/index.js";
import { type Arena, copyOf, outOfLine, RingwayError, weightOf } from "../shm/index.js";
import { type BurstOutput, freeOwned, sendOwned } from "./burst.js";
import type { MessageBurst } from "./definition.js";
import { placeOf } from "./messages.js";

type View = MessageView<Fields>;
type Taker = { messageBurst?(burst: MessageBurst<never>): void };

/** No arena has this epoch. */
const NEVER = -1;

/** A window on a list of handles in the arena, or on a pack. It has one view, so that V8 can take that for a constant. */
export class MessageList implements MessageBurst<View>, BurstOfPlace {
  length = 0;
  /** The index in `words` of the first handle. For a pack, the list is all zeros until that is opened. */
  first = 0;
  /** The epoch in which all were known to be this thread's, and of the record. */
  seenEpoch = NEVER;
  /** Each message's fields are at `base` and its offset. Past `length`, the offsets are 0. */
  base = 0;
  spentPack = 0;
  /** Whether its last pack had to be opened. */
  wasOpened = false;
  readonly at: (index: number) => View;
  readonly sendRest = outOfLine((output: BurstOutput) => this.send(output)) as (output: BurstOutput) => void;
  readonly freeRest = outOfLine(() => this.free()) as () => void;
  private readonly offsets = new Int32Array(MOST_ROWS);
  /** The rows of the pack whose offsets those are, or 0. */
  private rowsInOffsets = 0;
  private pack = 0;
  /** As given to `lendPack`; 0 in a list whose stage has made its packs. */
  private packAt = 0;
  private readonly place: MessagePlace;

  constructor(
    readonly arena: Arena,
    record: RecordType,
  ) {
    const view = record.view(arena);
    this.place = placeOf(view);
    this.place.burst = this;
    this.at = copyOf(showAt)(this, view, this.place, arena, this.offsets);
  }

  get holdsPack(): boolean {
    return this.pack !== 0;
  }

  /** Calls the handler with the `count` messages from `words[first]` on, which are this thread's. It throws for one of another record. */
  lend(handlers: Taker, first: number, count: number): void {
    const { arena, place } = this;
    if (arena.kernel.messagesAre(first << 2, count, place.fixedLength, place.tag) === 0)
      for (let i = 0; i < count; i++) place.show(arena.words[first + i] as MessageHandle);
    this.show(first, count);
    this.call(handlers);
  }

  /** The same for the pack at `words[packAt]`, which becomes 0 if that is freed. `words[first]` starts a list of zeros for its messages. */
  lendPack(handlers: Taker, packAt: number, first: number): void {
    this.packAt = packAt;
    this.showPack(this.arena.words[packAt], first);
    this.call(handlers);
  }

  /** The messages must be this thread's and of the record, and start at multiples of 8. */
  show(first: number, count: number): this {
    const { offsets } = this;
    const { words, addressMask } = this.arena;
    for (let i = 0; i < count; i++)
      offsets[i] = words[((words[first + i] & addressMask) + EventHeader.Data) >> 2] + Tag.Size;
    this.rowsInOffsets = 0;
    return this.begin(first, count, 0);
  }

  showPack(pack: number, first: number): this {
    const { arena, offsets } = this;
    const event = pack & arena.addressMask;
    const rows = weightOf(arena, event);
    const stride = strideOf(this.place.fixedLength);
    for (let i = this.rowsInOffsets; i < rows; i++) offsets[i] = i * stride + Tag.Size;
    this.rowsInOffsets = rows;
    this.pack = pack;
    return this.begin(first, rows, arena.words[(event + EventHeader.Data) >> 2] - Tag.Size);
  }

  giveHandle(): void {
    const { place } = this;
    this.open();
    if (place.handle < 0) place.pointAt(this.arena.words[this.first + ~place.handle] as MessageHandle);
  }

  /** Ends the burst. Messages that the stage has kept, if only by forgetting them, are ordinary ones from here on. */
  end(): void {
    this.giveHandle();
    this.length = 0;
    this.seenEpoch = NEVER;
  }

  /** All but the common case of `at`. If the message is gone, it is the first access that throws. */
  pointAt(index: number): void {
    if (index >>> 0 !== index || index >= this.length) {
      const reason = `has ${this.checkedLength()} messages, and none at index ${index}`;
      throw new RingwayError("ERR_OUT_OF_RANGE", "burst", reason);
    }
    if (this.pack === 0)
      return void this.place.tryShow(this.arena.words[this.first + index] as MessageHandle);
    // Nothing but this list can give its pack away, so a new epoch means nothing to it.
    this.seenEpoch = this.arena.epoch;
    this.at(index);
  }

  private begin(first: number, count: number, base: number): this {
    const { offsets } = this;
    for (let i = count; i < MOST_ROWS && offsets[i] !== 0; i++) offsets[i] = 0;
    this.first = first;
    this.length = count;
    this.base = base;
    this.seenEpoch = this.arena.epoch;
    return this;
  }

  private call(handlers: Taker): void {
    try {
      handlers.messageBurst!(this as MessageBurst<unknown> as MessageBurst<never>);
    } finally {
      this.end();
    }
  }

  /** It does nothing unless the list holds a pack. */
  private open(): void {
    if (this.pack === 0) return;
    const { place } = this;
    openPack(this.arena, this.pack, this.first << 2, place.fixedLength, place.tag);
    this.pack = 0;
    this.wasOpened = true;
  }

  private send(output: BurstOutput): void {
    if (this.pack !== 0 && output.sendPack?.(this.pack, this.place.tag) === true) return this.spend();
    this.open();
    sendOwned(this.arena, this.first, this.checkedLength(), output);
  }

  private free(): void {
    if (this.pack === 0) return freeOwned(this.arena, this.first, this.checkedLength());
    this.arena.changeEvents().eventFree(this.pack);
    if (this.packAt !== 0) this.arena.words[this.packAt] = 0;
    this.spend();
  }

  /** The pack has been sent or freed. The zeros in the list now stand for its messages. */
  private spend(): void {
    this.spentPack = this.pack;
    this.pack = 0;
  }

  private checkedLength(): number {
    if (this.length > 0) return this.length;
    const reason = "it is good only until messageBurst() returns; keep its messages' handles";
    throw new RingwayError("ERR_INVALID_STATE", "burst", reason);
  }
}

/**
 * Each list gets its own copy of this, so it may use nothing but its parameters and const enums. It is as short as can be,
 * which leaves more of what V8 will inline to the fields' accessors.
 */
function showAt(
  list: MessageList,
  view: View,
  place: MessagePlace,
  arena: Arena,
  offsets: Int32Array,
): (index: number) => View {
  return (index) => {
    // It is undefined for all but a whole number.
    const offset = offsets[+index];
    if (offset > 0 && list.seenEpoch === arena.epoch) {
      place.handle = ~index as MessageHandle;
      place.offset = list.base + offset;
      place.readyEpoch = arena.epoch;
      place.seenEpoch = -1;
    } else {
      list.pointAt(index);
    }
    return view;
  };
}

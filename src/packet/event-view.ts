import { EventHeader, Shape } from "../kernel/index.js";
import { KIND_NAMES, kindOf } from "../pool/index.js";
import { type Arena, type EventHandle, isOwned, ownershipError } from "../shm/index.js";

/** No arena ever has this epoch. */
const NEVER = -1;
/** As a `writeLimit`: the view holds a parse of its own, which the next write must end. */
export const PARSED_HERE = -1;
/** Node's `util.inspect.custom`, which Bun and Deno know too. */
const INSPECT = Symbol.for("nodejs.util.inspect.custom");
/** A view's line shows this many of its event's bytes. */
const SHOWN_BYTES = 16;

/**
 * A reusable window on one event at a time, so that handling an event allocates nothing. Every access
 * checks that this thread still owns the event. To keep an event, keep its `handle`, not the view.
 */
export class EventView<T extends EventHandle = EventHandle> {
  /** The event in view. */
  readonly handle = 0 as T;

  // The fields from here to `shapeWord` are what the event's header said in the arena's epoch `seenEpoch`. Only this
  // thread can change that or give the event away, and it starts a new epoch when it does. So an access checks
  // ownership by comparing two numbers, and stays small enough for V8 to inline many into one handler.

  /** @internal */
  seenEpoch = NEVER;
  /** @internal The index in `words` of the event's header. */
  header = 0;
  /** @internal The address of the first byte. */
  firstByte = 0;
  /** @internal The length of the first segment. */
  readLimit = 0;
  /** @internal The same if those bytes can be written with no more than a look at the offset, or else 0 or `PARSED_HERE`. */
  protected writeLimit = 0;
  /** @internal A packet's `Shape`. */
  shapeWord = 0;

  // Copies of what the arena has, since V8 loads every link of a chain of fields on every access.
  /** @internal */
  protected readonly words: Int32Array;
  /** @internal */
  readonly arenaView: DataView;

  constructor(readonly arena: Arena) {
    this.words = arena.words;
    this.arenaView = arena.view;
  }

  /** Points the view at an event that this thread owns. */
  bind(handle: T): this {
    if (!this.pointAt(handle)) this.refuse();
    return this;
  }

  /** False once the event has been sent or freed. */
  get owned(): boolean {
    return isOwned(this.arena, this.handle);
  }

  /** Which kind of event the view is pointed at. */
  get kind(): "buffer" | "packet" | "timeout" | "message" {
    return KIND_NAMES[kindOf(this.arena, this.event())];
  }

  /** The address in `arena.view` of the event's user area, whose size is the pool's `userArea`. */
  get userArea(): number {
    return this.event() + EventHeader.Size;
  }

  /** A signed 32-bit integer that travels with the event; 0 in a new one. */
  get mark(): number {
    return this.field(EventHeader.Mark);
  }

  set mark(value: number) {
    this.arena.words[(this.event() + EventHeader.Mark) >> 2] = value;
  }

  /** Returns the event to its pool. */
  free(): void {
    if (this.arena.changeEvents().eventFree(this.handle) === 0)
      throw ownershipError(this.arena, this.handle, "event", true);
  }

  /** Frees the event, unless it has been sent or freed. */
  [Symbol.dispose](): void {
    if (this.owned) this.free();
  }

  /** One line about the event, or about why there is none. It never throws, and is what `console.log` prints. */
  toString(): string {
    if (this.owned) return this.describe();
    const reason =
      this.handle === 0 ? "not bound" : ownershipError(this.arena, this.handle, "", false).reason;
    return `<${this.constructor.name}: ${reason}>`;
  }

  /** What `JSON.stringify` writes: what the view tells of the event, with any bytes in hexadecimal. */
  toJSON(): Record<string, unknown> {
    const { handle, owned } = this;
    return owned ? { kind: this.kind, handle, mark: this.mark, ...this.details() } : { handle, owned };
  }

  /** @internal */
  [INSPECT](): string {
    return this.toString();
  }

  /** @internal The line for an event that this thread owns. */
  protected describe(): string {
    const details = Object.entries(this.details(SHOWN_BYTES)).map(([name, value]) => `, ${name} ${value}`);
    return `${this.kind} ${this.handle}${details.join("")}`;
  }

  /** @internal What a subclass adds to the line and to the JSON, with no more than `_mostBytes` of the event's bytes. */
  protected details(_mostBytes?: number): Record<string, unknown> {
    return {};
  }

  /** @internal The header's address, once ownership is checked. */
  event(): number {
    return this.checked() << 2;
  }

  /** @internal As `bind`, but if this thread does not own the event, it is the first access that throws. */
  pointAt(handle: T): boolean {
    const { words, arena } = this;
    const header = (handle & arena.addressMask) >> 2;
    (this as { handle: T }).handle = handle;
    this.header = header;
    if (words[header] !== handle || words[header + (EventHeader.Owner >> 2)] !== arena.thread) {
      this.seenEpoch = NEVER;
      return false;
    }
    const size = words[header + (EventHeader.SegmentLength >> 2)];
    const shape = words[header + (EventHeader.Shape >> 2)];
    this.seenEpoch = arena.epoch;
    this.firstByte = words[header + (EventHeader.Data >> 2)];
    this.readLimit = size;
    this.shapeWord = shape;
    this.writeLimit = shape >> Shape.PlainShift === -1 || (shape >= 0 && this.isPrivate()) ? size : 0;
    return true;
  }

  /** @internal Has the next access look at the event's header again. */
  protected forget(): void {
    this.seenEpoch = NEVER;
  }

  /** @internal `header`, once ownership is checked. */
  protected checked(): number {
    if (this.seenEpoch !== this.arena.epoch) this.bind(this.handle);
    return this.header;
  }

  /** @internal */
  protected field(field: EventHeader): number {
    return this.words[this.checked() + (field >> 2)];
  }

  /** @internal Whether no reference is involved in the first segment. A packet that has a shape has none. */
  protected isPrivate(): boolean {
    const { words, header } = this;
    return (words[header + (EventHeader.Base >> 2)] | words[header + (EventHeader.Uses >> 2)]) === 0;
  }

  private refuse(): never {
    throw ownershipError(this.arena, this.handle, "event", false);
  }
}

import { EventHeader } from "../kernel/index.js";
import { KIND_NAMES, kindOf } from "../pool/index.js";
import { type Arena, type EventHandle, isOwned, ownershipError } from "../shm/index.js";

/**
 * A reusable window on one event at a time, so that handling an event allocates nothing. Every access
 * checks that this thread still owns the event. To keep an event, keep its `handle`, not the view.
 */
export class EventView<T extends EventHandle = EventHandle> {
  /** The event in view. */
  readonly handle = 0 as T;
  /** @internal Whether something derived from the bytes is still good. Binding and writing clear it. */
  protected unchanged = false;

  // Copies of what the arena has, since V8 loads every link of a chain of fields on every access.
  /** @internal */
  protected readonly words: Int32Array;
  /** @internal The index in `words` of the event's header. */
  protected header = 0;
  private thread = 0;

  constructor(readonly arena: Arena) {
    this.words = arena.words;
  }

  /** Points the view at an event that this thread owns. */
  bind(handle: T): this {
    (this as { handle: T }).handle = handle;
    this.header = (handle & this.arena.addressMask) >> 2;
    this.thread = this.arena.thread;
    this.unchanged = false;
    this.checked();
    return this;
  }

  /** False once the event has been sent or freed. */
  get owned(): boolean {
    return isOwned(this.arena, this.handle);
  }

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
    if (this.arena.kernel.eventFree(this.handle) === 0)
      throw ownershipError(this.arena, this.handle, "event", true);
  }

  /** Frees the event, unless it has been sent or freed. */
  [Symbol.dispose](): void {
    if (this.owned) this.free();
  }

  /** @internal The header's address, once ownership is checked. */
  event(): number {
    return this.checked() << 2;
  }

  /** @internal `header`, once ownership is checked. Small enough for V8 to inline everywhere. */
  protected checked(): number {
    const { words, header } = this;
    if (words[header] !== this.handle || words[header + (EventHeader.Owner >> 2)] !== this.thread)
      this.refuse();
    return header;
  }

  /** @internal */
  protected field(field: EventHeader): number {
    return this.words[this.checked() + (field >> 2)];
  }

  private refuse(): never {
    throw ownershipError(this.arena, this.handle, "event", false);
  }
}

// The places where a record can lie: plain memory, an event's user area, and a message (message-place.ts). A view's accessors
// ask their place for the address, and it is the place that checks ownership.
import { EventHeader, Slab } from "../kernel/index.js";
import { EventView } from "../packet/index.js";
import { type Arena, type EventHandle, RingwayError } from "../shm/index.js";

/** The key of a view's place. It is a symbol so that fields can have any name. */
export const PLACE = Symbol("place");

export interface Place {
  readonly memory: DataView;
  /** Where in `memory` the record starts. In an event, that holds only while `seenEpoch` is the arena's: see `EventView`. */
  readonly offset: number;
  /** `offset`, brought up to date. It throws if this thread may not use the record. */
  start(): number;
}

/** Whoever has made the view moves it by setting these. Nothing is checked. */
export class MemoryPlace implements Place {
  offset = 0;

  constructor(public memory: DataView) {}

  start(): number {
    return this.offset;
  }
}

export class UserAreaPlace extends EventView implements Place {
  readonly memory: DataView;
  offset = 0;
  /** The last slab that was found to have room. */
  private roomySlab = 0;

  constructor(
    arena: Arena,
    private readonly size: number,
  ) {
    super(arena);
    this.memory = arena.view;
  }

  start(): number {
    if (this.seenEpoch !== this.arena.epoch) this.bind(this.handle);
    return this.offset;
  }

  override bind(handle: EventHandle): this {
    super.bind(handle);
    this.offset = (this.header << 2) + EventHeader.Size;
    const slab = this.words[this.header + (EventHeader.Slab >> 2)];
    if (slab === this.roomySlab) return this;
    const room = this.words[(slab + Slab.UserArea) >> 2];
    if (room >= this.size) {
      this.roomySlab = slab;
      return this;
    }
    this.forget();
    const reason = `needs a user area of ${this.size} bytes, and the event's pool has ${room}; give the pool { userArea: ${this.size} }`;
    throw new RingwayError("ERR_TOO_LARGE", "record", reason);
  }
}

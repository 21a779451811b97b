// Views with a record's fields as properties. Each record has a class of its own for each kind of place.
import type { EventView } from "../packet/index.js";
import type { MessageHandle } from "../pool/index.js";
import { type Arena, type EventHandle, invalidArgument, RingwayError } from "../shm/index.js";
import { accessorsOf, type Properties, type Where } from "./accessors.js";
import { type Fields, paddedLength, type RecordObject } from "./fields.js";
import { type Field, type Layout, TAG_SIZE, variableOffset } from "./layout.js";
import type { Message } from "./message.js";
import { decodeObject } from "./objects.js";
import { MessagePlace } from "./message-place.js";
import { type MemoryPlace, type Place, PLACE, UserAreaPlace } from "./places.js";

/** What a view of a typed message has besides its fields. Every access checks that this thread still owns the message. */
export interface TypedMessage<F extends Fields = Fields> {
  /** The message in view. To keep a message, keep this and not the view. */
  readonly handle: MessageHandle;
  /** False once the message has been sent or freed. */
  readonly owned: boolean;
  /** The same message as bytes, with its `mark` and `sender`. */
  readonly raw: Message;
  /** Points the view at a message that this thread owns. It throws for one of another record. */
  bind(message: MessageHandle | EventView): this;
  /** Gives the message back to its pool. */
  free(): void;
  /** Where in `raw` a field's bytes are, for reading them with no copy. */
  offsetOf(field: keyof F & string): number;
  /** How many bytes it has there, without a fixed text's padding. */
  lengthOf(field: keyof F & string): number;
  /** A copy of the fields, as a plain object. */
  toJSON(): RecordObject<F>;
}

/** A view of one record's messages, with the record's fields as properties. */
export type MessageView<F extends Fields> = RecordObject<F> & TypedMessage<F>;

/** A record in the user area of one event at a time. */
export type UserAreaView<F extends Fields> = RecordObject<F> & {
  /** Points the view at an event that this thread owns. */
  bind(event: EventHandle | EventView): UserAreaView<F>;
  toJSON(): RecordObject<F>;
};

const INSPECT = Symbol.for("nodejs.util.inspect.custom");

class View<P extends Place> {
  declare readonly [PLACE]: P;

  /** The fields are its own properties, so that spreading and cloning a view give their values. */
  constructor(place: P, fields: Properties) {
    Object.defineProperty(this, PLACE, { value: place });
    for (const [name, accessors] of fields) Object.defineProperty(this, name, accessors);
    // Or a misspelt field would take a value, and nobody would ever see it.
    Object.preventExtensions(this);
  }

  toJSON(): object {
    const place = this[PLACE];
    return decodeObject(layouts.get(this.constructor)!, place.memory, startOfWhole(place));
  }

  [INSPECT](): unknown {
    try {
      return this.toJSON();
    } catch (error) {
      return `[${(error as Error).message}]`;
    }
  }
}

function startOfWhole(place: Place): number {
  return place instanceof MessagePlace ? place.startOfWhole() : place.start();
}

class ViewOfUserArea extends View<UserAreaPlace> {
  bind(event: EventHandle | EventView): this {
    this[PLACE].bind(typeof event === "number" ? event : event.handle);
    return this;
  }
}

class ViewOfMessage extends View<MessagePlace> {
  get handle(): MessageHandle {
    return this[PLACE].ownHandle();
  }

  get owned(): boolean {
    return this[PLACE].isOwned;
  }

  get raw(): Message {
    return this[PLACE].raw;
  }

  bind(message: MessageHandle | EventView): this {
    this[PLACE].show(typeof message === "number" ? message : (message.handle as MessageHandle));
    return this;
  }

  free(): void {
    this[PLACE].free();
  }

  offsetOf(name: string): number {
    const [layout, place] = [layouts.get(this.constructor)!, this[PLACE]];
    const field = fieldNamed(layout, name);
    return (
      TAG_SIZE +
      (field.codec ? field.offset : variableOffset(layout, place.memory, place.startOfWhole(), field))
    );
  }

  lengthOf(name: string): number {
    const { type, offset, codec } = fieldNamed(layouts.get(this.constructor)!, name);
    const place = this[PLACE];
    if (!codec) return place.memory.getUint32(place.startOfWhole() + offset, true);
    return type.startsWith("text")
      ? paddedLength(place.memory, place.start() + offset, codec.size)
      : codec.size;
  }
}

export function fieldNamed({ byName }: Layout, name: string): Field {
  const field = byName.get(name);
  if (field) return field;
  throw invalidArgument("record", "a field", `one of ${[...byName.keys()].join(", ")}`, name);
}

type ViewClass<P extends Place> = new (place: P, fields: Properties) => View<P>;

const WHERE = new Map<object, Where>([
  [ViewOfMessage, "message"],
  [ViewOfUserArea, "user area"],
  [View, "memory"],
]);
const layouts = new WeakMap<object, Layout>();
const makers = new WeakMap<Layout, Map<object, unknown>>();

function makerFor<P extends Place>(layout: Layout, Base: ViewClass<P>): (place: P) => View<P> {
  class RecordView extends Base {}
  layouts.set(RecordView, layout);
  const fields = accessorsOf(layout, WHERE.get(Base)!);
  return (place) => new RecordView(place, fields);
}

function createView<P extends Place>(layout: Layout, Base: ViewClass<P>, place: P): View<P> {
  if (!makers.has(layout)) makers.set(layout, new Map());
  const known = makers.get(layout)!;
  if (!known.has(Base)) known.set(Base, makerFor(layout, Base));
  return (known.get(Base) as (place: P) => View<P>)(place);
}

function checkFixed({ variable: [field] }: Layout, use: string): void {
  if (!field) return;
  const reason = `${use} has a fixed size, so the field ${field.name} must be ${field.type}(N), not ${field.type}`;
  throw new RingwayError("ERR_INVALID_ARGUMENT", "record", reason);
}

export function createMessageView(layout: Layout, arena: Arena): object {
  return createView(layout, ViewOfMessage, new MessagePlace(arena, layout));
}

export function createUserAreaView(layout: Layout, arena: Arena): object {
  checkFixed(layout, "a user area");
  return createView(layout, ViewOfUserArea, new UserAreaPlace(arena, layout.size));
}

/** A view that reads and writes wherever `place` points. `use` names it in the error for a field of variable size. */
export function createMemoryView<F extends Fields>(
  layout: Layout,
  place: MemoryPlace,
  use: string,
): RecordObject<F> & { toJSON(): RecordObject<F> } {
  checkFixed(layout, use);
  return createView<MemoryPlace>(layout, View, place) as never;
}

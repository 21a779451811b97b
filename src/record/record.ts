import { BufferView } from "../packet/index.js";
import type { MessageHandle, MessagePool } from "../pool/index.js";
import { Arena, invalidArgument } from "../shm/index.js";
import type { Fields, RecordInput } from "./fields.js";
import { type Layout, layoutOf, TAG_SIZE } from "./layout.js";
import { encodeObject } from "./objects.js";
import {
  createMessageView,
  createUserAreaView,
  fieldNamed,
  type MessageView,
  type UserAreaView,
} from "./views.js";

/** One field of a record, as the `key` by which messages are spread over workers. */
export interface FieldKey {
  readonly fields: Fields;
  readonly name: string;
}

/** Named, typed fields with a place in memory. It describes messages, a user area, or a table's values. */
export class RecordType<F extends Fields = Fields> {
  readonly fields: F;
  /** The bytes of its fields, without the contents of those whose size varies. */
  readonly size: number;
  /** @internal */
  readonly layout: Layout;

  /** @internal */
  constructor(fields: F) {
    this.layout = layoutOf(fields);
    this.fields = Object.freeze({ ...fields });
    this.size = this.layout.size;
  }

  /** A reusable view of its messages. */
  view(arena: Arena): MessageView<F> {
    return createMessageView(this.layout, checkArena(arena)) as MessageView<F>;
  }

  /** A reusable view of it in events' user areas, which need `size` bytes. */
  userArea(arena: Arena): UserAreaView<F> {
    return createUserAreaView(this.layout, checkArena(arena)) as UserAreaView<F>;
  }

  /** Whether a message is of this record. */
  is(message: BufferView): boolean {
    return (
      message.length >= TAG_SIZE &&
      message.arena.view.getInt32(message.addressAt(0), true) === this.layout.tag
    );
  }

  /** A new message with an object's values, or `undefined` if the pool is exhausted. It needs 8 bytes more than its fields. */
  encode(pool: MessagePool, object: RecordInput<F>): MessageHandle | undefined {
    const { bytes, length } = encodeObject(this.layout, object);
    const handle = pool.alloc(length);
    if (handle !== undefined) new BufferView(pool.arena).bind(handle).copyIn(0, bytes.subarray(0, length));
    return handle;
  }

  /** A field as a stage's `key`. */
  key(name: keyof F & string): FieldKey {
    return { fields: this.fields, name: fieldNamed(this.layout, name).name };
  }
}

function checkArena(arena: Arena): Arena {
  if (arena instanceof Arena) return arena;
  throw invalidArgument("record", "arena", "an Arena", arena);
}

export function checkRecord<F extends Fields>(subject: string, record: RecordType<F>): RecordType<F> {
  if (record instanceof RecordType) return record;
  throw invalidArgument(subject, "a record", "the result of defineRecord()", record);
}

const byTag = new Map<number, RecordType>();

/** The record of this tag, if this thread has defined it. */
export function recordByTag(tag: number): RecordType | undefined {
  return byTag.get(tag);
}

/** Declares a record: `defineRecord({ symbol: "text(8)", price: "float64" })`. */
export function defineRecord<const F extends Fields>(fields: F): RecordType<F> {
  const record = new RecordType(fields);
  byTag.set(record.layout.tag, record as RecordType);
  return record;
}

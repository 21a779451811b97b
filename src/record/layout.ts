// Where a record's fields lie. They follow each other in the order of their declaration, with no padding. A field of
// variable size has its length there, as a uint32, and its bytes follow the last field, in the same order.
//
// A message starts with the record's tag, a hash of the fields' names and types, so that no stage and no other process
// reads it as another record.
import { Tag } from "../kernel/index.js";
import { invalidArgument, RingwayError } from "../shm/index.js";
import {
  type Codec,
  codecOf,
  type Fields,
  LONGEST_FIXED,
  readBytes,
  textLength,
  writeBytes,
} from "./fields.js";
import { hashText } from "./hash.js";
import { readText, writeText } from "./text.js";

export const TAG_SIZE: number = Tag.Size;
const LENGTH_SIZE = 4;
const MOST_FIELDS = 1024;
/** What a view has of its own, and what JavaScript gives a meaning. */
const RESERVED = [
  "bind",
  "free",
  "handle",
  "lengthOf",
  "offsetOf",
  "owned",
  "raw",
  "toJSON",
  "constructor",
  "__proto__",
];

export interface Field {
  readonly name: string;
  readonly type: string;
  readonly offset: number;
  /** `undefined` if its size varies. */
  readonly codec: Codec | undefined;
}

export interface Layout {
  readonly fields: readonly Field[];
  readonly byName: ReadonlyMap<string, Field>;
  /** Those whose size varies. */
  readonly variable: readonly Field[];
  /** The bytes of the fixed part. */
  readonly size: number;
  readonly tag: number;
}

export function layoutOf(declared: Fields): Layout {
  const entries = typeof declared === "object" && declared !== null ? Object.entries(declared) : [];
  if (entries.length === 0 || entries.length > MOST_FIELDS)
    throw invalidArgument(
      "record",
      "its fields",
      `an object with 1 to ${MOST_FIELDS} names and their types`,
      declared,
    );
  let size = 0;
  const fields = entries.map(([name, type]): Field => {
    if (RESERVED.includes(name))
      throw invalidArgument("record", "a field's name", `none of ${RESERVED.join(", ")}`, name);
    const codec = typeof type === "string" ? codecOf(type) : undefined;
    if (!codec && type !== "text" && type !== "bytes") {
      const rule = `int8 to int64, uint8 to uint64, float32, float64, boolean, text, bytes, or text(N) or bytes(N) with N from 1 to ${LONGEST_FIXED}`;
      throw invalidArgument("record", `the type of ${name}`, rule, type);
    }
    const offset = size;
    size += codec?.size ?? LENGTH_SIZE;
    return { name, type, offset, codec };
  });
  return {
    fields,
    byName: new Map(fields.map((field) => [field.name, field])),
    variable: fields.filter(({ codec }) => !codec),
    size,
    tag: hashText(JSON.stringify(entries)),
  };
}

/** A misfit's error. A long text is cut, since it may be megabytes. */
export function misfit({ name, type, codec }: Field, value: unknown): RingwayError {
  const rule = codec?.rule ?? (type === "text" ? "well-formed text" : "a Uint8Array");
  const shown = typeof value === "string" && value.length > 80 ? `${value.slice(0, 80)}…` : value;
  return invalidArgument("record", `the field ${name}`, rule, shown);
}

/** The bytes that a value of a variable field takes. It throws for one that does not fit. */
export function variableLength(field: Field, value: unknown): number {
  const length = field.type === "text" ? textLength(value) : value instanceof Uint8Array ? value.length : -1;
  if (length < 0) throw misfit(field, value);
  return length;
}

/** How far from the record's start, which is at `at`, a variable field's bytes are. Without a field, the record's length. */
export function variableOffset(
  { variable, size }: Layout,
  view: DataView,
  at: number,
  field?: Field,
): number {
  let offset = size;
  for (let i = 0; i < variable.length && variable[i] !== field; i++)
    offset += view.getUint32(at + variable[i].offset, true);
  return offset;
}

export function readField(layout: Layout, field: Field, view: DataView, at: number): unknown {
  if (field.codec) return field.codec.read(view, at + field.offset);
  const start = at + variableOffset(layout, view, at, field);
  return (field.type === "text" ? readText : readBytes)(view, start, view.getUint32(at + field.offset, true));
}

export function writeVariable(view: DataView, at: number, value: unknown): void {
  if (typeof value === "string") writeText(view, at, value);
  else writeBytes(view, at, value as Uint8Array);
}

// The types that a record's fields can have, and how each is read, checked and written. Numbers are little-endian.
import { readText, writeText } from "./text.js";

/**
 * `text(N)` is up to N bytes of UTF-8, and `bytes(N)` exactly N bytes. Plain `text` and `bytes` take what they need,
 * and only a message can have them.
 */
export type FieldType =
  | `${"int" | "uint"}${8 | 16 | 32 | 64}`
  | "float32"
  | "float64"
  | "boolean"
  | "text"
  | "bytes"
  | `text(${number})`
  | `bytes(${number})`;

/** What `defineRecord` takes: each field's name, with its type. */
export type Fields = Readonly<Record<string, FieldType>>;

/** The JavaScript type in which a field of this type is read. */
export type FieldValue<Type extends FieldType> = Type extends "int64" | "uint64"
  ? bigint
  : Type extends "boolean"
    ? boolean
    : Type extends `text${string}`
      ? string
      : Type extends `bytes${string}`
        ? Uint8Array
        : number;

/** A record's values. */
export type RecordObject<F extends Fields> = { -readonly [Name in keyof F]: FieldValue<F[Name]> };

/** As `RecordObject`, where a number will do for a 64-bit integer, since JSON has nothing else. */
export type RecordInput<F extends Fields> = {
  readonly [Name in keyof F]: FieldValue<F[Name]> | (F[Name] extends "int64" | "uint64" ? number : never);
};

/** A type of a fixed size. */
export interface Codec {
  readonly size: number;
  /** What a value must be, for an error's message. */
  readonly rule: string;
  read(view: DataView, at: number): unknown;
  /** False, and nothing is written, if the value does not fit. */
  write(view: DataView, at: number, value: never): boolean;
}

export const LONGEST_FIXED = 65536;

function integerRule(bits: number, isSigned: boolean): string {
  const count = 1n << BigInt(bits);
  return `an integer from ${isSigned ? -count / 2n : 0} to ${(isSigned ? count / 2n : count) - 1n}`;
}

/** Writes a number as a 64-bit integer without making a BigInt of it. */
function writeHalves(view: DataView, at: number, value: number): void {
  view.setInt32(at, value, true);
  view.setInt32(at + 4, Math.floor(value / 2 ** 32), true);
}

// Each has functions of its own, since V8 compiles one that serves several types into something much slower.
const NUMBERS: Record<string, Codec> = {
  int8: {
    size: 1,
    rule: integerRule(8, true),
    read: (view, at) => view.getInt8(at),
    write(view, at, value: number) {
      if (typeof value !== "number" || (value << 24) >> 24 !== value) return false;
      view.setInt8(at, value);
      return true;
    },
  },
  uint8: {
    size: 1,
    rule: integerRule(8, false),
    read: (view, at) => view.getUint8(at),
    write(view, at, value: number) {
      if (typeof value !== "number" || (value & 0xff) !== value) return false;
      view.setUint8(at, value);
      return true;
    },
  },
  int16: {
    size: 2,
    rule: integerRule(16, true),
    read: (view, at) => view.getInt16(at, true),
    write(view, at, value: number) {
      if (typeof value !== "number" || (value << 16) >> 16 !== value) return false;
      view.setInt16(at, value, true);
      return true;
    },
  },
  uint16: {
    size: 2,
    rule: integerRule(16, false),
    read: (view, at) => view.getUint16(at, true),
    write(view, at, value: number) {
      if (typeof value !== "number" || (value & 0xffff) !== value) return false;
      view.setUint16(at, value, true);
      return true;
    },
  },
  int32: {
    size: 4,
    rule: integerRule(32, true),
    read: (view, at) => view.getInt32(at, true),
    write(view, at, value: number) {
      if (typeof value !== "number" || (value | 0) !== value) return false;
      view.setInt32(at, value, true);
      return true;
    },
  },
  uint32: {
    size: 4,
    rule: integerRule(32, false),
    read: (view, at) => view.getUint32(at, true),
    write(view, at, value: number) {
      if (typeof value !== "number" || value >>> 0 !== value) return false;
      view.setUint32(at, value, true);
      return true;
    },
  },
  int64: {
    size: 8,
    rule: `${integerRule(64, true)} (a BigInt beyond 2^53)`,
    read: (view, at) => view.getBigInt64(at, true),
    write(view, at, value: bigint | number) {
      if (typeof value === "bigint" && BigInt.asIntN(64, value) === value) view.setBigInt64(at, value, true);
      else if (Number.isSafeInteger(value)) writeHalves(view, at, value as number);
      else return false;
      return true;
    },
  },
  uint64: {
    size: 8,
    rule: `${integerRule(64, false)} (a BigInt beyond 2^53)`,
    read: (view, at) => view.getBigUint64(at, true),
    write(view, at, value: bigint | number) {
      if (typeof value === "bigint" && BigInt.asUintN(64, value) === value)
        view.setBigUint64(at, value, true);
      else if (Number.isSafeInteger(value) && value >= 0) writeHalves(view, at, value as number);
      else return false;
      return true;
    },
  },
  float32: {
    size: 4,
    rule: "a number within the range of a float32",
    read: (view, at) => view.getFloat32(at, true),
    write(view, at, value: number) {
      if (typeof value !== "number" || Number.isFinite(value) !== Number.isFinite(Math.fround(value)))
        return false;
      view.setFloat32(at, value, true);
      return true;
    },
  },
  float64: {
    size: 8,
    rule: "a number",
    read: (view, at) => view.getFloat64(at, true),
    write(view, at, value: number) {
      if (typeof value !== "number") return false;
      view.setFloat64(at, value, true);
      return true;
    },
  },
  boolean: {
    size: 1,
    rule: "true or false",
    read: (view, at) => view.getUint8(at) !== 0,
    write(view, at, value: boolean) {
      if (typeof value !== "boolean") return false;
      view.setUint8(at, value ? 1 : 0);
      return true;
    },
  },
};

/** A copy, since the memory may be another thread's a moment later. */
export function readBytes(view: DataView, at: number, length: number): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset + at, length).slice();
}

export function writeBytes(view: DataView, at: number, bytes: Uint8Array): void {
  if (bytes.length > 128) new Uint8Array(view.buffer, view.byteOffset + at, bytes.length).set(bytes);
  else for (let i = 0; i < bytes.length; i++) view.setUint8(at + i, bytes[i]);
}

/** The bytes of `text` in UTF-8, or -1 if it is no string, or has half a surrogate pair, which UTF-8 cannot hold. */
export function textLength(text: unknown): number {
  if (typeof text !== "string") return -1;
  let length = text.length;
  for (let i = 0; i < text.length; i++) {
    const point = text.codePointAt(i)!;
    if (point < 0x80) continue;
    if (point >> 11 === 0xd800 >> 11) return -1;
    length += point < 0x800 ? 1 : 2;
    if (point > 0xffff) i++;
  }
  return length;
}

/** The length of a fixed text, which is padded with zeros. */
export function paddedLength(view: DataView, at: number, size: number): number {
  let length = 0;
  while (length < size && view.getUint8(at + length) !== 0) length++;
  return length;
}

function fixedText(size: number): Codec {
  return {
    size,
    rule: `well-formed text of up to ${size} bytes in UTF-8, without NUL`,
    read: (view, at) => readText(view, at, paddedLength(view, at, size)),
    write(view, at, text: string) {
      const length = textLength(text);
      if (length < 0 || length > size || text.includes("\0")) return false;
      writeText(view, at, text);
      for (let i = length; i < size; i++) view.setUint8(at + i, 0);
      return true;
    },
  };
}

function fixedBytes(size: number): Codec {
  return {
    size,
    rule: `a Uint8Array of ${size} bytes`,
    read: (view, at) => readBytes(view, at, size),
    write(view, at, bytes: Uint8Array) {
      if (!(bytes instanceof Uint8Array) || bytes.length !== size) return false;
      writeBytes(view, at, bytes);
      return true;
    },
  };
}

/** The codec of a type of a fixed size; `undefined` for anything else. */
export function codecOf(type: string): Codec | undefined {
  if (Object.hasOwn(NUMBERS, type)) return NUMBERS[type];
  const [, kind, size] = /^(text|bytes)\(([1-9]\d{0,4})\)$/.exec(type) ?? [];
  if (kind === undefined || Number(size) > LONGEST_FIXED) return undefined;
  return (kind === "text" ? fixedText : fixedBytes)(Number(size));
}

// The getters and setters of a view's fields.
//
// V8 inlines about 900 bytes of bytecode into one handler, and allocates for every float that passes through a call which it
// has not inlined. So each field that is a number gets a pair of its own, made from text, with the common case written out
// in as few bytes as can be. A message's fields go through typed arrays where their alignment allows it: after a store to a
// `DataView`, V8 reads every object's fields again, so it could not check ownership once for a run of accesses. Only numbers and the words in this file go into that text, and never a field's name.
import { compile, copyOf } from "../shm/index.js";
import type { Codec } from "./fields.js";
import { type Field, type Layout, misfit, readField } from "./layout.js";
import type { MessagePlace } from "./message-place.js";
import { type Place, PLACE } from "./places.js";

/** The kind of a view's place. */
export type Where = "message" | "user area" | "memory";

type Accessors<P extends Place> = PropertyDescriptor & ThisType<{ [PLACE]: P }>;

/** For each type, its name in `DataView`, and what a value that fits can be told by. The codec judges all other values. */
const WRITTEN_OUT: Record<string, [string, string]> = {
  int8: ["Int8", `typeof value === "number" && (value << 24) >> 24 === value`],
  uint8: ["Uint8", `typeof value === "number" && (value & 0xff) === value`],
  int16: ["Int16", `typeof value === "number" && (value << 16) >> 16 === value`],
  uint16: ["Uint16", `typeof value === "number" && (value & 0xffff) === value`],
  int32: ["Int32", `typeof value === "number" && (value | 0) === value`],
  uint32: ["Uint32", `typeof value === "number" && value >>> 0 === value`],
  float32: ["Float32", `typeof value === "number" && value < 3.4e38 && value > -3.4e38`],
  float64: ["Float64", `typeof value === "number"`],
};

/** Each field gets its own copy of this, so it may use nothing but its parameters. */
function throughCodec(
  key: typeof PLACE,
  offset: number,
  read: Codec["read"],
  write: Codec["write"],
  refuse: (value: unknown) => Error,
): Accessors<Place> {
  return {
    get() {
      const place = this[key];
      return read(place.memory, place.start() + offset);
    },
    set(value: never) {
      const place = this[key];
      if (!write(place.memory, place.start() + offset, value)) throw refuse(value);
    },
  };
}

/** An expression that reads the field from `place`, and one that writes `value` to it. */
function expressionsOf({ type, offset }: Field, size: number, where: Where): [string, string] {
  const [kind] = WRITTEN_OUT[type];
  const epoch = where === "message" ? "readyEpoch" : "seenEpoch";
  const start =
    where === "memory"
      ? "place.offset"
      : `(place.${epoch} === place.arena.epoch ? place.offset : place.start())`;
  if (where === "message" && offset % size === 0) {
    const element = `place.as${kind}[(${start} >> ${Math.log2(size)}) + ${offset / size}]`;
    return [element, `${element} = value`];
  }
  const at = `${start} + ${offset}`;
  return [`place.memory.get${kind}(${at}, true)`, `place.memory.set${kind}(${at}, value, true)`];
}

function fixedAccessors(field: Field, codec: Codec, where: Where): Accessors<Place> {
  const refuse = (value: unknown): Error => misfit(field, value);
  const general = (make: typeof throughCodec): Accessors<Place> =>
    make(PLACE, field.offset, codec.read, codec.write, refuse);
  if (!Object.hasOwn(WRITTEN_OUT, field.type)) return general(copyOf(throughCodec));
  const [, fits] = WRITTEN_OUT[field.type];
  const [read, write] = expressionsOf(field, codec.size, where);
  const make = compile<(key: symbol, otherwise: (place: Place, value: unknown) => void) => Accessors<Place>>(
    field.type,
    `(key, otherwise) => ({
      get() {
        const place = this[key];
        return ${read};
      },
      set(value) {
        const place = this[key];
        if (${fits}) ${write};
        else otherwise(place, value);
      },
    })`,
  );
  if (!make) return general(throughCodec);
  return make(PLACE, (place, value) => {
    if (!codec.write(place.memory, place.start() + field.offset, value as never)) throw refuse(value);
  });
}

function variableAccessors(layout: Layout, field: Field): Accessors<MessagePlace> {
  return {
    get() {
      return readField(layout, field, this[PLACE].memory, this[PLACE].startOfWhole());
    },
    set(value: unknown) {
      this[PLACE].setVariable(field, value);
    },
  };
}

export type Properties = readonly (readonly [name: string, accessors: PropertyDescriptor])[];

export function accessorsOf(layout: Layout, where: Where): Properties {
  return layout.fields.map((field) => {
    const { get, set } = field.codec
      ? fixedAccessors(field, field.codec, where)
      : variableAccessors(layout, field);
    return [field.name, { get, set, enumerable: true }];
  });
}

import { inspect } from "node:util";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Arena, defineRecord, Message, MessagePool, Packet, PacketPool } from "ringway";

const arena = Arena.create();
const pool = MessagePool.create(arena, "messages", { len: 4096, num: 64 });
const text = (maxLength) => fc.string({ unit: "binary", maxLength });
const integer = (bits, signed) =>
  fc.integer(signed ? { min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 } : { min: 0, max: 2 ** bits - 1 });

const VALUES = {
  ...Object.fromEntries(
    [8, 16, 32].flatMap((bits) => [
      [`int${bits}`, integer(bits, true)],
      [`uint${bits}`, integer(bits, false)],
    ]),
  ),
  int64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  uint64: fc.bigInt(0n, 2n ** 64n - 1n),
  float32: fc.float(),
  float64: fc.double(),
  boolean: fc.boolean(),
  "text(12)": fc.oneof(text(3), fc.string({ maxLength: 12 })).filter((each) => !each.includes("\0")),
  "bytes(5)": fc.uint8Array({ minLength: 5, maxLength: 5 }),
  text: fc.oneof(text(40), fc.string({ maxLength: 100, size: "max" })),
  bytes: fc.uint8Array({ maxLength: 200, size: "max" }),
};

describe("a record", () => {
  test("holds any values of any fields, and setting one leaves the others alone", () => {
    const cases = fc
      .array(fc.constantFrom(...Object.keys(VALUES), "text", "bytes"), { minLength: 1, maxLength: 10 })
      .chain((types) => {
        const object = fc.record(Object.fromEntries(types.map((type, i) => [`f${i}`, VALUES[type]])), {
          noNullPrototype: true,
        });
        return fc.tuple(
          fc.constant(types),
          object,
          object,
          fc.shuffledSubarray(types.map((_, i) => `f${i}`)),
        );
      });
    fc.assert(
      fc.property(cases, ([types, first, second, changed]) => {
        const record = defineRecord(Object.fromEntries(types.map((type, i) => [`f${i}`, type])));
        const view = record.view(arena).bind(record.encode(pool, first));
        const expected = { ...first };
        expect(view.toJSON()).toEqual(expected);
        for (const name of changed) {
          view[name] = expected[name] = second[name];
          expect(view[name]).toEqual(expected[name]);
          expect(view.toJSON()).toEqual(expected);
        }
        view.free();
      }),
      { numRuns: 200 },
    );
  });

  test("has a format that other processes can rely on", () => {
    const record = defineRecord({ id: "uint16", note: "text", symbol: "text(4)", time: "int64" });
    const view = record.view(arena).bind(record.encode(pool, { id: 258, note: "é", symbol: "AB", time: -2 }));
    expect(Buffer.from(view.raw.toBytes()).toString("hex")).toBe(
      "c8112d2b00000000" + "0201" + "02000000" + "41420000" + "feffffffffffffff" + "c3a9",
    );
    expect(["note", "symbol"].map((name) => [view.offsetOf(name), view.lengthOf(name)])).toEqual([
      [26, 2],
      [14, 2],
    ]);
    view.free();
  });

  test.each([
    ["uint8", 256],
    ["int8", -129],
    ["uint16", 1.5],
    ["int16", 32768],
    ["int32", 2 ** 31],
    ["uint32", -1],
    ["uint32", "7"],
    ["uint32", 7n],
    ["int64", 2 ** 53],
    ["int64", 2n ** 63n],
    ["uint64", -1],
    ["uint64", -1n],
    ["float32", 1e39],
    ["float64", null],
    ["float64", undefined],
    ["boolean", 1],
    ["text(3)", "éé"],
    ["text(3)", "a\0"],
    ["text", "\ud800"],
    ["text", 5],
    ["bytes(2)", new Uint8Array(3)],
    ["bytes", "x"],
  ])("names the %s field that %o does not fit, and takes no message", (type, value) => {
    const record = defineRecord({ first: "uint8", odd: type });
    expect(() => record.encode(pool, { first: 1, odd: value })).toThrow(/the field odd must be/);
    const empty = pool.alloc(8 + record.size);
    const raw = new Message(arena).bind(empty);
    raw.fill(0);
    arena.view.setInt32(raw.addressAt(0), record.layout.tag, true);
    const view = record.view(arena).bind(empty);
    expect(() => (view.odd = value)).toThrow(/the field odd must be/);
    expect(raw.toBytes(4).some(Boolean)).toBe(false);
    view.free();
    expect(pool.stats().inUse).toBe(0);
  });

  test("refuses a value that does not fit and a name that it lacks, and keeps what it had", () => {
    const record = defineRecord({ size: "uint8", note: "text" });
    expect(() => record.encode(pool, { size: 1, note: "", sise: 2 })).toThrow(/no field "sise"/);
    const view = record.view(arena).bind(record.encode(pool, { size: 1, note: "kept" }));
    expect(() => (view.size = 300)).toThrow(/field size must be an integer from 0 to 255, not 300/);
    expect(() => (view.note = "x".repeat(5000))).toThrow(/field note needs 4996 more bytes/);
    expect(() => (view.sise = 3)).toThrow(/sise/);
    expect(inspect(view)).toBe("{ size: 1, note: 'kept' }");
    view.free();
    expect(() => view.size).toThrow(/has been freed/);
    expect(() => (view.size = 1)).toThrow(/has been freed/);
    expect(inspect(view)).toMatch(/has been freed/);
  });

  test("is never read as another, nor beyond its message", () => {
    const [one, other] = [defineRecord({ a: "uint32", b: "text" }), defineRecord({ a: "int32", b: "text" })];
    const raw = new Message(arena).bind(one.encode(pool, { a: 1, b: "abc" }));
    const wrong = other.view(arena);
    expect([one.is(raw), other.is(raw)]).toEqual([true, false]);
    expect(() => wrong.bind(raw)).toThrow(/message of 19 bytes is no record of a, b/);
    expect(() => wrong.a).toThrow(/no record/);
    const view = one.view(arena).bind(raw);
    raw.setUint8(13, 1);
    expect(() => view.b).toThrow(/no record/);
    raw.length = 5;
    expect(() => view.a).toThrow(/no record/);
    raw.free();
  });

  test.each([1, 4, 7])(
    "is read and written behind a header of %i bytes that has been taken off",
    (header) => {
      const record = defineRecord({ wide: "float64", middle: "int32", narrow: "uint16" });
      const fields = { wide: 0.1, middle: -2, narrow: 3 };
      const encoded = new Message(arena).bind(record.encode(pool, fields));
      const raw = new Message(arena).bind(pool.alloc(header + encoded.length));
      raw.copyIn(header, encoded.toBytes());
      raw.pullHead(header);
      const view = record.view(arena).bind(raw);
      expect([view.wide, view.middle, view.narrow]).toEqual([0.1, -2, 3]);
      view.middle = record.view(arena).bind(encoded).middle = 5;
      expect(raw.toBytes()).toEqual(encoded.toBytes());
      raw.free();
      encoded.free();
    },
  );

  test("describes a user area, if the pool has room for it", () => {
    const record = defineRecord({ hops: "uint8", seen: "float64", owner: "text(8)" });
    const [roomy, cramped] = [record.size, 16].map((userArea) =>
      PacketPool.create(arena, `packets ${userArea}`, { num: 4, userArea }),
    );
    const packet = new Packet(arena).bind(roomy.alloc(60));
    const area = record.userArea(arena);
    Object.assign(area.bind(packet), { hops: 3, seen: 0.5, owner: "me" });
    expect(record.userArea(arena).bind(packet.handle).toJSON()).toEqual({ hops: 3, seen: 0.5, owner: "me" });
    packet.free();
    expect(() => area.hops).toThrow(/has been freed/);
    expect(() => area.bind(cramped.alloc(60))).toThrow(/needs a user area of 17 bytes/);
    expect(() => (area.owner = "overflow")).toThrow(/needs a user area/);
    expect(() => defineRecord({ note: "text" }).userArea(arena)).toThrow(/note must be text\(N\)/);
  });

  test.each([
    [{}],
    [null],
    [{ a: "u8" }],
    [{ a: "text(0)" }],
    [{ a: "bytes(70000)" }],
    [{ free: "uint8" }],
    [{ a: "toString" }],
  ])("is not made of %o", (fields) => {
    expect(() => defineRecord(fields)).toThrow(expect.objectContaining({ code: "ERR_INVALID_ARGUMENT" }));
  });

  test("takes any text as a field's name", () => {
    const name = `"]; process.exit(3); //\n`;
    const record = defineRecord({ [name]: "uint8", length: "uint8", kind: "text(2)" });
    const view = record.view(arena).bind(record.encode(pool, { [name]: 1, length: 2, kind: "k" }));
    expect([view[name], view.length, view.kind]).toEqual([1, 2, "k"]);
    view.free();
  });
});

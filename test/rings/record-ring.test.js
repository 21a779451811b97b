import fc from "fast-check";
import { RecordRing } from "ringway";
import { expect, test } from "vitest";
import { pattern } from "../support/frames.js";
import { code, smallArena } from "../support/index.js";

test("records come out whole and in the order of their claims, whatever the order of commits", () => {
  const arena = smallArena();
  const operation = fc.record({
    verb: fc.constantFrom("claim", "claim", "commit", "commit", "abort", "read"),
    who: fc.nat(2),
    size: fc.nat(120),
  });
  fc.assert(
    fc.property(
      fc.constantFrom(0, 2 ** 31 - 64, 2 ** 32 - 64),
      fc.array(operation, { maxLength: 300, size: "max" }),
      (start, operations) => {
        const ring = RecordRing.create(arena, "ring", { capacity: 256, writers: "many", start });
        const writers = [0, 1, 2].map(() => ({ writer: ring.writer(), claim: undefined }));
        const reader = ring.reader();
        const model = [];
        const read = (limit) => {
          const expected = [];
          while (expected.length < limit && model[0]?.settled) expected.push(...model.shift().settled);
          const got = [];
          reader.read(
            (offset, length) => got.push(Buffer.from(ring.bytes.slice(offset, offset + length))),
            limit,
          );
          expect(got).toEqual(expected);
        };
        operations.forEach(({ verb, who, size }, i) => {
          const each = writers[who];
          if (verb === "read") return read(1 + (size % 5));
          if (verb === "claim" && !each.claim) {
            const wasEmpty = ring.size === 0;
            const offset = each.writer.claim(size);
            if (offset === undefined) return expect(wasEmpty).toBe(false);
            expect(ring.bytes.subarray(offset, offset + size).some(Boolean)).toBe(false);
            ring.bytes.set(pattern(size, i), offset);
            model.push((each.claim = { bytes: pattern(size, i) }));
          } else if (verb !== "claim" && each.claim) {
            const kept = each.claim.bytes.subarray(0, size);
            each.writer[verb](kept.length);
            each.claim.settled = verb === "commit" ? [kept] : [];
            each.claim = undefined;
          }
        });
        for (const { writer, claim } of writers) {
          if (claim) (writer.abort(), (claim.settled = []));
          writer.close();
        }
        read(1000);
        expect(reader.drained).toBe(true);
        reader.release();
        ring.destroy();
      },
    ),
    { numRuns: 200 },
  );
});

test("misuse is refused, and leaves the ring usable", () => {
  const ring = RecordRing.create(smallArena(), "ring", { capacity: 64 });
  const [writer, reader] = [ring.writer(), ring.reader()];
  expect(() => ring.writer()).toThrow(code("ERR_SIDE_TAKEN"));
  expect(() => ring.reader()).toThrow(code("ERR_SIDE_TAKEN"));
  expect(() => writer.claim(ring.maxLength + 1)).toThrow(code("ERR_TOO_LARGE", /at most 24/));
  expect(() => writer.commit()).toThrow(code("ERR_INVALID_STATE"));
  writer.claim(4);
  expect(() => writer.claim(4)).toThrow(code("ERR_INVALID_STATE"));
  expect(() => writer.commit(5)).toThrow(code("ERR_INVALID_ARGUMENT"));
  expect(() => writer.release()).toThrow(code("ERR_INVALID_STATE"));
  ring.close();
  expect(reader.drained).toBe(false);
  writer.commit();
  expect(() => reader.read(() => reader.read(() => {}))).toThrow(code("ERR_INVALID_STATE"));
  expect(reader.drained).toBe(true);
  expect(() => writer.claim(1)).toThrow(code("ERR_CLOSED"));
});

test("it times out, aborts, and iterates with copies outside shared memory", async () => {
  const ring = RecordRing.create(smallArena(), "ring", { capacity: 64 });
  const [writer, reader] = [ring.writer(), ring.reader()];
  expect(reader.read(() => {}, 1, 5)).toBe(0);
  await expect(reader.readAsync(() => {}, { signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
    name: "TimeoutError",
  });
  const records = Array.from({ length: 100 }, (_, i) => pattern(24 - (i % 25), i));
  const writes = Promise.all(records.map((record) => writer.writeAsync(record)));
  expect(writer.claim(24, 5)).toBeUndefined();
  writes.then(() => writer.close());
  const got = [];
  for await (const record of reader) got.push(record);
  expect(got.map((record) => Buffer.from(record))).toEqual(records);
  expect(got[0].buffer).toBeInstanceOf(ArrayBuffer);
});

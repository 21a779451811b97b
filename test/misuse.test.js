// The mistakes that newcomers make, across the layers.
import {
  Barrier,
  Bus,
  defineStage,
  Endpoint,
  Message,
  MessagePool,
  pipeline,
  Queue,
  RecordRing,
  Ring,
} from "ringway";
import { expect, test } from "vitest";
import { code, smallArena } from "./support/index.js";

const arena = smallArena();
const [ring, queue, bus] = [
  Ring.create(arena, "ring"),
  Queue.create(arena, "queue"),
  Bus.create(arena, "bus"),
];
const [writer, reader] = [ring.writer(), ring.reader()];
const pool = MessagePool.create(arena, "pool", { num: 4, len: 8 });
const endpoint = Endpoint.create(bus, "own", { pool, queue });

test.each([
  ["a ring", (options) => reader.popAsync(options)],
  [
    "a record ring",
    (options) =>
      RecordRing.create(arena, "records")
        .reader()
        .readAsync(() => {}, options),
  ],
  ["a queue", (options) => queue.popAsync(options)],
  ["a lookup", (options) => endpoint.lookupAsync("nobody", options)],
  ["a barrier", (options) => Barrier.create(arena, "barrier", { parties: 2 }).waitAsync(options)],
])("an async wait on %s refuses timeoutMs, and names the way", async (_name, wait) => {
  await expect(wait({ timeoutMs: 5 })).rejects.toEqual(code("ERR_INVALID_ARGUMENT", /AbortSignal\.timeout/));
});

test("async bursts take the same range as the others", async () => {
  const into = new Int32Array(6);
  expect(await writer.pushBurstAsync(Int32Array.of(1, 2, 3, 4), 1, 3)).toBe(2);
  await writer.pushBulkAsync(Int32Array.of(5, 6, 7), 1);
  expect([await reader.popBurstAsync(into, 1, 2), await reader.popBulkAsync(into, 3)]).toEqual([1, true]);
  expect([...into]).toEqual([0, 2, 0, 3, 6, 7]);
});

test("a view in place of a handle, and an arena in place of a bus, are named", () => {
  expect(() => pool.free(new Message(arena).bind(pool.alloc()))).toThrow(
    code("ERR_INVALID_ARGUMENT", /\.handle, not an instance of Message/),
  );
  expect(() => Endpoint.create(arena, "x", { pool, queue })).toThrow(
    code("ERR_INVALID_ARGUMENT", /a Bus, not an instance of Arena/),
  );
});

test("a misspelt handler is refused", async () => {
  const stage = defineStage(() => ({ packet() {}, onEnd() {} }));
  await expect(pipeline().from([]).stage(stage).run()).rejects.toEqual(
    code("ERR_LOAD_FAILED", /onEnd\(\) would never be called/),
  );
});

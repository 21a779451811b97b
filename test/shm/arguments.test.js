// The checks of arguments that every layer shares.
import { Barrier, Bus, Endpoint, Message, MessagePool, Queue, RecordRing, Ring } from "ringway";
import { expect, test } from "vitest";
import { code, smallArena } from "../support/index.js";

const arena = smallArena();
const [ring, queue, bus] = [
  Ring.create(arena, "ring"),
  Queue.create(arena, "queue"),
  Bus.create(arena, "bus"),
];
const reader = ring.reader();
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

test("a view in place of a handle, and an arena in place of a bus, are named", () => {
  expect(() => pool.free(new Message(arena).bind(pool.alloc()))).toThrow(
    code("ERR_INVALID_ARGUMENT", /\.handle, not an instance of Message/),
  );
  expect(() => Endpoint.create(arena, "x", { pool, queue })).toThrow(
    code("ERR_INVALID_ARGUMENT", /a Bus, not an instance of Arena/),
  );
});

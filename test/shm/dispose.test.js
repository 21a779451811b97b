import { Bus, Endpoint, Message, MessagePool, PacketPool, Port, Queue, Ring, Scheduler } from "ringway";
import { expect, test } from "vitest";
import { code, smallArena } from "../support/index.js";

const dispose = (...objects) => objects.forEach((object) => object[Symbol.dispose]());

test("disposing undoes a create, leaves what was only opened, and may be repeated", () => {
  const arena = smallArena();
  const ring = Ring.create(arena, "ring");
  const writer = ring.writer({ buffer: 4 });
  writer.push(1);
  dispose(Ring.open(arena, "ring"));
  expect(() => dispose(ring)).toThrow(code("ERR_IN_USE"));
  dispose(writer, writer);
  expect([ring.size, ring.closed]).toEqual([1, false]);
  dispose(ring, ring);

  const [bus, queue] = [Bus.create(arena, "bus"), Queue.create(arena, "queue")];
  const pool = MessagePool.create(arena, "pool", { num: 2, len: 8 });
  const endpoint = Endpoint.create(bus, "own", { pool, queue });
  dispose(Endpoint.open(bus, endpoint.address));
  const [sent, kept] = [0, 1].map(() => new Message(arena).bind(pool.alloc()));
  endpoint.send(endpoint.address, sent.handle);
  dispose(sent, kept, kept);
  expect(pool.stats().inUse).toBe(1);
  pool.free(queue.pop());
  dispose(endpoint, bus, endpoint, queue, pool);
  expect(arena.list()).toEqual([]);
});

test("a scheduler, a port and an arena end as their own calls would end them", async () => {
  const arena = smallArena();
  dispose(new Scheduler(arena));
  dispose(new Scheduler(arena));
  const pool = PacketPool.create(arena, "pool", { num: 4 });
  const port = await Port.open("gen:", { pool, mode: "receive" });
  await port[Symbol.asyncDispose]();
  expect(() => port.receive(new Int32Array(1))).toThrow(code("ERR_CLOSED"));
  dispose(arena, pool, arena);
  expect(() => pool.alloc()).toThrow(code("ERR_INVALID_STATE"));
});

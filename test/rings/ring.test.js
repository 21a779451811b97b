import { setTimeout as delay } from "node:timers/promises";
import fc from "fast-check";
import { EventRing, Packet, PacketPool, RecordRing, Ring } from "ringway";
import { describe, expect, test } from "vitest";
import { code, run, smallArena } from "../support/index.js";
import { onThread } from "../support/threads.js";

const roles = new URL("./roles.js", import.meta.url);
const sharing = fc.constantFrom("single", "many");

test("a ring behaves like a bounded queue, with or without buffers, across the wraps", () => {
  const arena = smallArena();
  const bursts = [arena.createBurst(48), new Int32Array(48)];
  const operation = fc.record({
    verb: fc.constantFrom("push", "pushBurst", "pushBulk", "flush", "pop", "popBurst", "popBulk"),
    size: fc.oneof(fc.nat(32), fc.constant(32)),
    from: fc.nat(16),
    burst: fc.constantFrom(0, 1),
  });
  const shape = fc.record({
    writers: sharing,
    readers: sharing,
    start: fc.constantFrom(0, 2 ** 31 - 40, 2 ** 32 - 40),
  });
  const buffer = fc.constantFrom(1, 1, 5, 40, 4096);
  fc.assert(
    fc.property(
      shape,
      buffer,
      buffer,
      fc.array(operation, { maxLength: 200, size: "max" }),
      (options, writes, reads, operations) => {
        const ring = Ring.create(arena, "ring", { capacity: 64, ...options });
        const writer = ring.writer({ buffer: writes });
        const reader = ring.reader({ buffer: reads });
        let [pushed, popped] = [0, 0];
        for (const { verb, size, from, burst: which } of operations) {
          const burst = bursts[which];
          const room = 64 - ring.size - writer.buffered;
          const readable = ring.size + reader.buffered;
          const ahead = reader.buffered;
          burst.forEach((_, i) => (burst[i] = pushed + i - from));
          let got = 0;
          if (verb === "push") {
            expect(writer.push(pushed)).toBe(room > 0);
            pushed += Math.min(room, 1);
          } else if (verb === "pushBurst") {
            expect(writer.pushBurst(burst, from, from + size)).toBe(Math.min(size, room));
            pushed += Math.min(size, room);
          } else if (verb === "pushBulk") {
            expect(writer.pushBulk(burst, from, from + size)).toBe(size <= room);
            pushed += size <= room ? size : 0;
          } else if (verb === "flush") {
            expect([writer.flush(), writer.buffered]).toEqual([true, 0]);
          } else if (verb === "pop") {
            expect(reader.pop()).toBe(readable > 0 ? popped++ : undefined);
          } else if (verb === "popBurst") {
            expect((got = reader.popBurst(burst, from, from + size))).toBe(Math.min(size, ahead || readable));
          } else {
            expect(reader.popBulk(burst, from, from + size)).toBe(size <= readable);
            got = size <= readable ? size : 0;
          }
          expect([...burst.subarray(from, from + got)]).toEqual(Array.from({ length: got }, () => popped++));
          expect(writer.buffered + ring.size + reader.buffered).toBe(pushed - popped);
          expect(writer.buffered).toBeLessThan(writes);
        }
        writer.close();
        while (!reader.drained) expect(reader.pop()).toBe(popped++);
        expect(popped).toBe(pushed);
        reader.release();
        ring.destroy();
      },
    ),
    { numRuns: 200 },
  );
});

describe("misuse", () => {
  test("a second writer or reader on a single side is refused, from any thread, until the first is released", async () => {
    const arena = smallArena();
    const ring = Ring.create(arena, "ring");
    const writer = ring.writer();
    ring.reader();
    expect(() => ring.reader()).toThrow(code("ERR_SIDE_TAKEN", /^ring: has a reader/));
    expect(await onThread(roles, "secondWriter", arena)).toBe("ERR_SIDE_TAKEN");
    expect(() => ring.destroy()).toThrow(code("ERR_IN_USE"));
    writer.release();
    expect(() => writer.push(1)).toThrow(code("ERR_INVALID_STATE"));
    expect(await onThread(roles, "secondWriter", arena)).toBe(true);
  });

  test("bad items, ranges, bulks and options are named", () => {
    const arena = smallArena();
    const ring = Ring.create(arena, "ring", { capacity: 5 });
    const writer = ring.writer({ buffer: 4 });
    expect(ring.capacity).toBe(8);
    writer.push(0);
    for (const item of [1.5, 2 ** 31, NaN, "1"])
      expect(() => writer.push(item)).toThrow(code("ERR_INVALID_ARGUMENT"));
    expect(() => writer.pushBurst(new Int32Array(4), 2, 5)).toThrow(code("ERR_INVALID_ARGUMENT"));
    expect(() => writer.pushBulk(new Int32Array(9))).toThrow(code("ERR_TOO_LARGE"));
    expect(() => ring.reader().pop(-1)).toThrow(code("ERR_INVALID_ARGUMENT", /timeoutMs/));
    expect(() => Ring.create(arena, "other", { size: 8 })).toThrow(code("ERR_INVALID_ARGUMENT", /"size"/));
  });

  test("buffered items are never dropped by a release or a close", () => {
    const ring = Ring.create(smallArena(), "ring", { capacity: 4, writers: "many" });
    const writer = ring.writer({ buffer: 4 });
    writer.push(7);
    writer.push(8);
    ring.writer().pushBulk(Int32Array.of(1, 2, 3));
    expect(() => writer.release()).toThrow(code("ERR_IN_USE", /1 buffered/));
    ring.close();
    expect(() => writer.flush()).toThrow(code("ERR_CLOSED"));
    expect([...writer.takeBack()]).toEqual([8]);
    const reader = ring.reader({ buffer: 4 });
    expect(reader.pop()).toBe(1);
    expect(() => reader.release()).toThrow(code("ERR_IN_USE", /3 items/));
  });
});

describe("events", () => {
  const setUp = () => {
    const arena = smallArena();
    const ring = EventRing.create(arena, "ring", { capacity: 2 });
    return {
      ring,
      writer: ring.writer(),
      pool: PacketPool.create(arena, "pool", { num: 8 }),
      packet: new Packet(arena),
    };
  };

  test("sending gives an event away, and a refused one stays with the sender", () => {
    const { ring, writer, pool, packet } = setUp();
    const handles = Int32Array.from({ length: 3 }, () => pool.alloc());
    expect(writer.pushBurst(handles)).toBe(2);
    expect(() => packet.bind(handles[0])).toThrow(code("ERR_NOT_OWNER", /has been sent/));
    expect(() => pool.free(handles[1])).toThrow(code("ERR_NOT_OWNER"));
    expect(writer.push(handles[2])).toBe(false);
    writer.close();
    pool.free(handles[2]);
    expect(() => ring.destroy()).toThrow(code("ERR_IN_USE", /2 events/));
    expect(packet.bind(ring.reader().pop()).owned).toBe(true);
  });

  test("a burst with a repeated, freed or forged handle sends nothing", () => {
    const { ring, writer, pool } = setUp();
    const [good, freed] = [pool.alloc(), pool.alloc()];
    pool.free(freed);
    for (const [bad, name] of [
      [good, "ERR_NOT_OWNER"],
      [freed, "ERR_STALE_HANDLE"],
      [-1, "ERR_STALE_HANDLE"],
      [0, "ERR_STALE_HANDLE"],
    ]) {
      expect(() => writer.pushBurst(Int32Array.of(good, bad))).toThrow(code(name));
    }
    expect(ring.size).toBe(0);
    ring.close();
    expect(() => writer.push(good)).toThrow(code("ERR_CLOSED"));
    pool.free(good);
  });
});

describe("waiting", () => {
  test("a blocking call gives up, but not before its timeout", () => {
    const ring = Ring.create(smallArena(), "ring", { capacity: 2 });
    const [writer, reader] = [ring.writer(), ring.reader()];
    const start = performance.now();
    expect(reader.pop(30)).toBeUndefined();
    writer.push(1);
    expect(reader.popBulk(new Int32Array(2), 0, 2, 30)).toBe(false);
    expect(writer.pushBulk(new Int32Array(2), 0, 2, 30)).toBe(false);
    expect(performance.now() - start).toBeGreaterThanOrEqual(87);
  });

  test("close wakes blocked and async readers and writers", async () => {
    const arena = smallArena();
    const empty = Ring.create(arena, "empty", { readers: "many" });
    const full = Ring.create(arena, "full", { capacity: 2, writers: "many" });
    const records = RecordRing.create(arena, "records");
    full.writer().pushBulk(Int32Array.of(1, 2));
    const waits = Promise.all([
      ...["popForever", "popForever", "pushForever", "readForever"].map((role) =>
        onThread(roles, role, arena),
      ),
      empty.reader().popAsync(),
      full
        .writer()
        .pushAsync(3)
        .catch((error) => error.code),
    ]);
    await delay(600);
    for (const ring of [empty, full, records]) ring.close();
    expect(await waits).toEqual(["ended", "ended", "ERR_CLOSED", 0, undefined, "ERR_CLOSED"]);
    const left = [];
    for await (const item of full.reader()) left.push(item);
    expect(left).toEqual([1, 2]);
  });

  test.each(["single", "many"])(
    "with %s writers, a push that races a close is either refused or read",
    async (writers) => {
      const arena = smallArena();
      const rings = Array.from({ length: 300 }, (_, i) =>
        Ring.create(arena, `race-${i}`, { capacity: 1024, writers }),
      );
      const pushing = onThread(roles, "pushUntilClosed", arena, { rounds: rings.length });
      const popped = rings.map((ring) => {
        const reader = ring.reader();
        let count = 0;
        while (reader.pop(Infinity) !== undefined) if (++count === 20) ring.close();
        return count;
      });
      expect(await pushing).toEqual(popped);
    },
  );

  test("no wake-up is lost between a blocking thread and an async one", async () => {
    const arena = smallArena();
    const writer = Ring.create(arena, "there").writer();
    const reader = Ring.create(arena, "back").reader();
    const echoing = onThread(roles, "echo", arena);
    let sum = 0;
    for (let i = 0; i < 20_000; i++) {
      writer.push(i);
      sum += i % 2 ? await reader.popAsync() : reader.pop(Infinity);
    }
    writer.close();
    await echoing;
    expect(sum).toBe((20_000 * 19_999) / 2);
  });

  test("async calls keep their order, and an aborted one takes and adds nothing", async () => {
    const ring = Ring.create(smallArena(), "ring", { capacity: 4 });
    const [writer, reader] = [ring.writer(), ring.reader()];
    await expect(reader.popAsync({ signal: AbortSignal.timeout(5) })).rejects.toMatchObject({
      name: "TimeoutError",
    });
    const aborting = new AbortController();
    const pushes = Array.from({ length: 200 }, (_, i) => writer.pushAsync(i, i === 50 ? aborting : {}));
    aborting.abort(new Error("not this one"));
    await expect(pushes[50]).rejects.toThrow("not this one");
    Promise.allSettled(pushes).then(() => writer.close());
    const got = [];
    for await (const item of reader) got.push(item);
    expect(got).toEqual([...pushes.keys()].filter((i) => i !== 50));
  });

  test("async bursts and bulks wait for what they need", async () => {
    const ring = Ring.create(smallArena(), "ring", { capacity: 4 });
    const [writer, reader] = [ring.writer({ buffer: 4 }), ring.reader()];
    const into = new Int32Array(3);
    const bulk = reader.popBulkAsync(into);
    expect(await writer.pushBurstAsync(Int32Array.of(1, 2, 3, 4, 5))).toBe(4);
    await writer.pushBulkAsync(Int32Array.of(5, 6));
    expect([await bulk, ...into]).toEqual([true, 1, 2, 3]);
    await writer.flushAsync();
    writer.close();
    expect(await reader.popBulkAsync(new Int32Array(4))).toBe(false);
    expect([await reader.popBurstAsync(into), ...into]).toEqual([3, 4, 5, 6]);
    expect(await reader.popBurstAsync(into)).toBe(0);
  });

  test("a loop that never has to wait still lets a timer abort it", async () => {
    const ring = Ring.create(smallArena(), "ring");
    const writer = ring.writer();
    writer.push(0);
    const loop = async () => {
      for await (const item of ring.reader().values({ signal: AbortSignal.timeout(20) })) writer.push(item);
    };
    await expect(loop()).rejects.toMatchObject({ name: "TimeoutError" });
  });

  test("a pending wait keeps the process alive, and a finished one does not", async () => {
    const script = `import { Arena, Ring } from "ringway";
      const ring = Ring.create(Arena.create(), "ring");
      setTimeout(() => ring.writer().push(42), 100).unref();
      console.log(await ring.reader().popAsync());`;
    expect(await run(process.execPath, ["--input-type=module", "-e", script])).toMatchObject({
      status: 0,
      stdout: "42\n",
    });
  });
});

test("an async call that outlives its ring leaves the ring's old place alone", async () => {
  const arena = smallArena();
  const ring = Ring.create(arena, "ring", { capacity: 2 });
  const reader = ring.reader();
  const popping = reader.popAsync();
  await delay(1);
  reader.release();
  ring.destroy();
  const successor = arena.createBurst(64);
  await expect(popping).rejects.toEqual(code("ERR_INVALID_STATE"));
  expect(successor.some(Boolean)).toBe(false);
});

test("a buffered writer refuses at once what a closed ring could never take", () => {
  const ring = Ring.create(smallArena(), "ring");
  ring.close();
  expect(() => ring.writer({ buffer: 64 }).push(1)).toThrow(code("ERR_CLOSED"));
});

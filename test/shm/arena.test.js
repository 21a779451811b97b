import { Arena, Barrier, PacketPool, RecordRing, Ring } from "ringway";
import { describe, expect, test, vi } from "vitest";
import { threadEntry } from "../../dist/shm/index.js";
import { code, run, smallArena } from "../support/index.js";
import { onThread, startThread } from "../support/threads.js";

const roles = new URL("./roles.js", import.meta.url);

describe("names", () => {
  test("objects are created, found, listed and destroyed", () => {
    const arena = smallArena();
    const ring = Ring.create(arena, "wörk");
    const found = Ring.open(arena, "wörk");
    expect(arena.list()).toEqual([{ name: "wörk", kind: "ring", bytes: expect.any(Number) }]);
    expect(() => RecordRing.create(arena, "wörk")).toThrow(code("ERR_NAME_TAKEN", /wörk/));
    expect(() => RecordRing.open(arena, "wörk")).toThrow(code("ERR_NOT_FOUND", /its kind is ring/));
    ring.destroy();
    expect(arena.has("wörk")).toBe(false);
    Ring.create(arena, "wörk");
    expect(() => found.writer()).toThrow(code("ERR_DESTROYED"));
    expect(() => ring.destroy()).toThrow(code("ERR_DESTROYED"));
  });

  test.each(["", "x".repeat(97), 7])("the name %j is refused", (name) => {
    expect(() => Ring.create(smallArena(), name)).toThrow(code("ERR_INVALID_ARGUMENT", /1 to 96 bytes/));
  });

  test("destroyed space is merged, cleared and reused", () => {
    const arena = smallArena(8);
    const small = Array.from({ length: 7 }, (_, i) =>
      RecordRing.create(arena, `small-${i}`, { capacity: 1 << 20 }),
    );
    for (const ring of small) ring.bytes.fill(0xff);
    expect(() => RecordRing.create(arena, "large", { capacity: 4 << 20 })).toThrow(
      code("ERR_ARENA_FULL", /^large:/),
    );
    for (const ring of small) ring.destroy();
    expect(RecordRing.create(arena, "large", { capacity: 4 << 20 }).bytes.every((byte) => byte === 0)).toBe(
      true,
    );
  });

  test("four threads create, find and destroy at once, and each name has one winner", async () => {
    const arena = smallArena(2);
    Barrier.create(arena, "start", { parties: 4 });
    const won = await Promise.all(
      [0, 1, 2, 3].map((id) => onThread(roles, "churn", arena, { id, rounds: 600 })),
    );
    expect(won.reduce((a, b) => a + b)).toBe(600);
    expect(arena.list()).toHaveLength(601);
  });
});

describe("attaching", () => {
  test.each([
    ["nothing", undefined],
    ["a SharedArrayBuffer", new SharedArrayBuffer(1 << 20)],
    ["unshared memory", new WebAssembly.Memory({ initial: 16 })],
    ["other shared memory", new WebAssembly.Memory({ initial: 16, maximum: 16, shared: true })],
  ])("to %s is refused", (_name, memory) => {
    expect(() => Arena.attach(memory)).toThrow(code("ERR_NOT_AN_ARENA"));
  });

  test("to another layout version is refused", () => {
    const arena = smallArena();
    arena.view.setInt32(4, 999, true);
    expect(() => Arena.attach(arena.shared)).toThrow(code("ERR_LAYOUT_VERSION", /version 999/));
  });

  test("twice in a thread gives one object, and a thread that ends gives its slot back", async () => {
    const arena = smallArena();
    expect(await onThread(roles, "attachTwice", arena)).toBe(true);
    expect(await onThread(roles, "attachTwice", arena)).toBe(true);
    const stateOfThread = (id) => Math.sign(arena.words[threadEntry(id) >> 2]);
    expect([1, 2, 3].map(stateOfThread)).toEqual([1, 0, 0]);
  });

  test("a worker that created an arena detaches from it when it ends", async () => {
    const arena = Arena.attach(await onThread(roles, "createOwn", smallArena()));
    expect(Ring.open(arena, "ring").reader().pop()).toBe(9);
  });

  test("detaching publishes buffers, empties caches and ends all use", () => {
    const arena = smallArena();
    const writer = Ring.create(arena, "ring").writer({ buffer: 64 });
    writer.push(5);
    const pool = PacketPool.create(arena, "pool", { num: 512 });
    pool.free(pool.alloc());
    arena.detach();
    expect(() => writer.push(6)).toThrow(code("ERR_INVALID_STATE"));
    expect(() => pool.alloc()).toThrow(code("ERR_INVALID_STATE"));
    expect(() => Ring.create(arena, "late")).toThrow(code("ERR_INVALID_STATE"));
    const again = Arena.attach(arena.shared);
    expect(Ring.open(again, "ring").reader().pop()).toBe(5);
    Ring.open(again, "ring").writer();
    PacketPool.open(again, "pool").check();
  });

  test("an arena of 2 GiB works up to its end, and a larger one is refused", () => {
    const arena = Arena.create({ size: 2 ** 31 });
    RecordRing.create(arena, "a", { capacity: 2 ** 30 });
    for (const bits of [29, 28, 27, 26, 25]) RecordRing.create(arena, `b${bits}`, { capacity: 2 ** bits });
    const pool = PacketPool.create(arena, "pool", { num: 4000, cacheSize: 0 });
    const burst = arena.createBurst(4000);
    for (let round = 0; round < 70; round++) {
      expect(pool.allocBulk(60, burst)).toBe(true);
      pool.freeBurst(burst);
    }
    pool.check();
    expect(arena.list()).toHaveLength(7);
    expect(() => Arena.create({ size: 2 ** 31 + 1 })).toThrow(code("ERR_INVALID_ARGUMENT", /size/));
  });

  test.skipIf(process.platform !== "linux")("under ulimit -v, the error names the way out", async () => {
    const script = `import { Arena } from "ringway"; try { Arena.create(); console.log("fits") } catch (e) { console.log(e.message) }`;
    const { stdout } = await run("sh", [
      "-c",
      'ulimit -v 4000000; exec "$0" --input-type=module -e "$1"',
      process.execPath,
      script,
    ]);
    // Later versions of Node notice the limit themselves.
    expect(stdout).toMatch(
      process.version.startsWith("v20.") ? /--disable-wasm-trap-handler/ : /--disable-wasm-trap-handler|fits/,
    );
  });
});

test("the lock is taken over from a thread that died with it", async () => {
  const arena = smallArena();
  const flag = new Int32Array(new SharedArrayBuffer(8));
  const worker = startThread(roles, "dieWithLock", arena, { flag });
  await vi.waitUntil(() => Atomics.load(flag, 0), { timeout: 60_000 });
  arena.supervise(worker);
  await worker.terminate();
  expect(Ring.create(arena, "after").name).toBe("after");
});

test("a barrier keeps threads in step, round after round", async () => {
  const arena = smallArena();
  const barrier = Barrier.create(arena, "step", { parties: 4 });
  const counts = new Int32Array(new SharedArrayBuffer(12));
  const threads = Promise.all(
    [0, 1, 2].map((id) => onThread(roles, "lockstep", arena, { counts, id, rounds: 300 })),
  );
  for (let round = 0; round < 300; round++) await barrier.waitAsync();
  expect(await threads).toEqual([true, true, true]);
  expect(barrier.wait(5)).toBe(false);
  const waiting = barrier.waitAsync({ signal: AbortSignal.timeout(5) });
  expect(() => barrier.destroy()).toThrow(code("ERR_IN_USE"));
  await expect(waiting).rejects.toMatchObject({ name: "TimeoutError" });
  barrier.destroy();
});

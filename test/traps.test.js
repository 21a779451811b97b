// Mistakes that libraries of this kind are known for, where no test of one layer shows that Ringway avoids them.
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { BufferPool, BufferView, pipeline, Queue, Ring, Scheduler } from "ringway";
import { describe, expect, test } from "vitest";
import { layout } from "./support/layout.js";
import { ROOT, run, scratch, smallArena } from "./support/index.js";
import { onThread } from "./support/threads.js";

const path = scratch();
const RINGWAY = JSON.stringify(pathToFileURL(`${ROOT}/dist/index.js`));

function moduleOf(source) {
  const file = path("module.mjs");
  writeFileSync(file, source);
  return pathToFileURL(file);
}

/** Resolves once a thread has said that it is going to sleep on a ring's items. */
async function untilAwaited({ arena, address }) {
  const { RingHeader, Signal } = layout;
  while (Atomics.load(arena.words, (address + RingHeader.Items + Signal.Armed) >> 2) === 0) await delay(1);
}

test.each([2 ** 31 - 3, 2 ** 32 - 3])("an ordered queue's tickets count on past %d", async (start) => {
  const { Tickets, Turn } = layout.QueueHeader;
  const arena = smallArena();
  const pool = BufferPool.create(arena, "pool", { len: 8, num: 64 });
  const [work, done] = [Queue.create(arena, "work", { mode: "ordered" }), Queue.create(arena, "done")];
  for (const field of [Tickets, Turn]) arena.words[(work.address + field) >> 2] = start;
  const events = Array.from({ length: 8 }, () => pool.alloc());
  for (const event of events) work.push(event);

  // This thread keeps the first ticket while another goes through the rest, whose sends must wait for it.
  const [scheduler, burst] = [new Scheduler(arena), arena.createBurst(1)];
  expect(scheduler.schedule(burst)).toBe(1);
  const roles = moduleOf(`import { Queue, Scheduler } from ${RINGWAY};
    export function forward(arena) {
      const [scheduler, done, burst] = [new Scheduler(arena), Queue.open(arena, "done"), arena.createBurst(1)];
      while (scheduler.schedule(burst) > 0) done.push(burst[0]);
    }`);
  await onThread(roles, "forward", arena);
  expect([work.size, done.size]).toEqual([0, 0]);
  done.push(burst[0]);
  scheduler.release();
  expect(events.map(() => done.pop())).toEqual(events);
});

describe("a late notify, meant for a wait that has been given up,", () => {
  const ringsIn = (arena) => ["first", "second"].map((name) => Ring.create(arena, name));

  test("does not end the next async wait", async () => {
    const [first, second] = ringsIn(smallArena());
    const [firstReader, secondReader] = [first.reader(), second.reader()];
    await expect(firstReader.popAsync({ signal: AbortSignal.timeout(5) })).rejects.toThrow();
    const popping = secondReader.popAsync();
    await untilAwaited(second);
    first.writer().push(1);
    expect(await Promise.race([popping, delay(30, "still waiting")])).toBe("still waiting");
    second.writer().push(2);
    expect([await popping, firstReader.pop()]).toEqual([2, 1]);
  });

  test("does not end the next blocking wait", async () => {
    const arena = smallArena();
    const [first, second] = ringsIn(arena);
    const roles = moduleOf(`import { Ring } from ${RINGWAY};
      export const popBoth = (arena) =>
        [Ring.open(arena, "first").reader().pop(5), Ring.open(arena, "second").reader().pop(100_000)];`);
    const popping = onThread(roles, "popBoth", arena);
    await untilAwaited(second);
    first.writer().push(1);
    await delay(30);
    second.writer().push(2);
    expect(await popping).toEqual([undefined, 2]);
  });
});

test.each(["popBulk(into, 0, 3, Infinity)", "popBulkAsync(into)"])(
  "%s ends when the ring goes from too few items to more than it needs",
  async (call) => {
    const arena = smallArena();
    const ring = Ring.create(arena, "ring");
    const roles = moduleOf(`import { Ring } from ${RINGWAY};
      export async function popThree(arena) {
        const into = new Int32Array(3);
        return [await Ring.open(arena, "ring").reader().${call}, ...into];
      }`);
    const popping = onThread(roles, "popThree", arena);
    const writer = ring.writer();
    for (const items of [Int32Array.of(1, 2), Int32Array.of(3, 4, 5, 6, 7)]) {
      await untilAwaited(ring);
      writer.pushBulk(items);
    }
    expect(await popping).toEqual([true, 1, 2, 3]);
  },
);

test("the lines of a stage arrive while its handler has still not returned", async () => {
  const seen = new Int32Array(new SharedArrayBuffer(4));
  const stage = moduleOf(`import { defineStage } from ${RINGWAY};
    export default defineStage(({ log, options: seen }) => ({
      packet(packet) {
        for (let line = 0; line < 3; line++) {
          log(line);
          if (Atomics.wait(seen, 0, line, 30_000) === "timed-out") throw new Error("the line never arrived");
        }
        packet.free();
      },
    }));`);
  const lines = [];
  const onLog = ({ message }) => {
    Atomics.store(seen, 0, lines.push(message));
    Atomics.notify(seen, 0);
  };
  await pipeline({ onLog }).from("gen:count=1").stage(stage, { options: seen }).run();
  expect(lines).toEqual(["0", "1", "2"]);
});

test("an API that refuses shared memory takes an event's copy", async () => {
  const arena = smallArena();
  const view = new BufferView(arena).bind(BufferPool.create(arena, "pool", { len: 5, num: 1 }).alloc());
  view.copyIn(0, Buffer.from("hello"));
  await expect(crypto.subtle.digest("SHA-256", arena.bytes.subarray(0, 5))).rejects.toThrow(TypeError);
  const digest = await crypto.subtle.digest("SHA-256", view.toBytes());
  expect(Buffer.from(digest)).toEqual(createHash("sha256").update("hello").digest());
});

const FLAG = "--disable-wasm-trap-handler";

test.skipIf(process.platform !== "linux" || !process.allowedNodeEnvironmentFlags.has(FLAG))(
  "under ulimit -v, the flag that the error names does let an arena be made",
  async () => {
    const script = `import { Arena } from "ringway"; console.log(Arena.create().size)`;
    const command = `ulimit -v 4000000; exec "$0" ${FLAG} --input-type=module -e "$1"`;
    expect(await run("sh", ["-c", command, process.execPath, script])).toMatchObject({
      stdout: `${2 ** 28}\n`,
    });
  },
);

test("a loader that the program was started with also serves its stages' threads", async () => {
  const hooks = moduleOf(`export const resolve = (specifier, context, next) =>
    next(specifier === "only-with-the-loader" ? "data:text/javascript,export default 42" : specifier, context);`);
  const loader = moduleOf(`import { register } from "node:module"; register("${hooks}");`);
  const stage = moduleOf(`import { isMainThread } from "node:worker_threads";
    import answer from "only-with-the-loader";
    import { defineStage } from ${RINGWAY};
    export default defineStage(() => ({ packet: (packet) => packet.free(), end: () => [answer, isMainThread] }));`);
  const main = path("main.mjs");
  writeFileSync(
    main,
    `import { pipeline } from ${RINGWAY};
    const { results } = await pipeline().from("gen:count=1").stage(new URL("${stage}"), { name: "stage" }).run();
    console.log(JSON.stringify(results.stage));`,
  );
  expect(await run(process.execPath, ["--import", loader.href, main])).toMatchObject({
    stdout: "[[42,false]]\n",
  });
});

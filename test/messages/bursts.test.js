import { Arena, defineRecord, defineStage, MessagePool, pipeline, testStage } from "ringway";
import { describe, expect, test } from "vitest";
import { code, run, runJson } from "../support/index.js";
import { Sample } from "./stages/samples.js";
import { collect, range, stage, Tick, tick, ticks } from "./support.js";

const samples = stage("samples");
const step = (role, more, settings) => ({ name: role, options: { role, ...more }, ...settings });
const added = (number) => ({ number, half: number + 0.5, sum: 2 * number + 0.5 });
const inline = (options) => pipeline({ inline: true, ...options });
/** Runs `action` once, as a source's `generate`. */
const once = (action, options, settings) =>
  inline(options)
    .from(defineStage((context) => ({ generate: () => (action(context), context.finish()) }), settings))
    .to("null:")
    .run();

describe("bursts of messages", () => {
  test("keep their order and counts over threads, and a source's count cuts one short", async () => {
    const got = [];
    const { stages, messages } = await pipeline({ ringCapacity: 64 })
      .from(samples, step("write", {}, { count: 9050 }))
      .stage(samples, step("add", {}, { workers: 2, order: "input" }))
      .stage(samples, step("thin"))
      .to((sample) => void got.push(sample), { record: Sample })
      .run();
    expect(got).toEqual(range(3017).map((i) => added(3 * i)));
    expect(stages[2]).toMatchObject({ received: 9050, sent: 3017, drops: { second: 3017 }, lost: 0 });
    expect([stages[0].sent, messages.inUse]).toEqual([9050, 0]);
  });

  test("are shorter when the pool is, and all that an endless source sends arrives", async () => {
    const got = [];
    const running = inline({ messages: { num: 30 } })
      .from(samples, step("write"))
      .to(({ number }) => void (got.push(number) === 1000 && running.stop()), { record: Sample })
      .start();
    const { stages } = await running.done;
    expect(got).toEqual(range(stages[0].sent));
  });

  test("a worker that dies in one loses that burst, and it is counted", async () => {
    const got = [];
    const { stages, messages } = await pipeline({ onIncident() {} })
      .from(samples, step("write", {}, { count: 5000 }))
      .stage(samples, step("add", { exitAt: 2500 }, { restart: { backoffMs: 0 } }))
      .to(({ number }) => void got.push(number), { record: Sample })
      .run();
    expect(stages[1]).toMatchObject({
      received: 5000,
      restarts: 1,
      sent: got.length,
      lost: 5000 - got.length,
    });
    expect([got.at(-1), got.includes(2500), messages.inUse]).toEqual([4999, false, 0]);
  });

  test("may have fields of variable size, in a stage under test too", async () => {
    const noting = defineStage(Tick, ({ out, allocBurst }) => ({
      messageBurst(burst) {
        const copies = allocBurst(Tick, burst.length);
        for (let i = 0; i < burst.length; i++) Object.assign(copies.at(i), burst.at(i));
        burst.freeRest();
        copies.sendRest(out);
      },
    }));
    expect(await collect(inline().from(ticks(600), { record: Tick }).stage(noting).objects(Tick))).toEqual(
      ticks(600),
    );
    const tested = await testStage(noting);
    await tested.give(tick(1), tick(2));
    await tested.end();
    expect(tested.messages).toEqual([tick(1), tick(2)]);
  });

  test("never show a message that is gone, cut short, or of another record", async () => {
    let kept;
    await once(({ allocBurst }) => {
      const burst = (kept = allocBurst(Sample, 3));
      burst.at(0).free();
      expect([burst.at(1).owned, burst.at(0).owned]).toEqual([true, false]);
      expect(() => burst.at(0).half).toThrow(/has been freed/);
      burst.freeRest();
      allocBurst(Sample, 3).at(1).raw.pullHead(4);
      expect(() => (burst.at(1).sum = 1)).toThrow(/no record of number/);
      for (const index of [3, -1, 0.5]) expect(() => burst.at(index)).toThrow(code("ERR_OUT_OF_RANGE"));
      burst.freeRest();
    });
    expect(() => kept.at(0)).toThrow(code("ERR_INVALID_STATE"));
    // It is as long as a sample, and comes after one.
    const Other = defineRecord({ number: "uint32", half: "float64", sum: "float64" });
    const mixed = defineStage(({ out, finish }) => ({
      generate() {
        for (const record of [Sample, Other]) out.write(record, added(1));
        finish();
      },
    }));
    for (const singly of [false, true])
      await expect(inline().from(mixed).stage(samples, step("free", { singly })).run()).rejects.toThrow(
        /no record of number/,
      );
  });

  test("are refused where they cannot work", async () => {
    const using = (...definition) =>
      inline()
        .from("null:")
        .stage(defineStage(...definition))
        .run();
    const messageBurst = () => {};
    await expect(using(() => ({ messageBurst }))).rejects.toThrow(/needs a record/);
    await expect(using(Tick, () => ({ messageBurst, message() {} }))).rejects.toThrow(/only one/);
    await expect(using(Tick, () => ({ messageBurst }), { concurrency: 2 })).rejects.toThrow(
      /concurrency is for/,
    );
    await expect(using(({ allocBurst }) => allocBurst(Tick, 1), { concurrency: 2 })).rejects.toThrow(
      /use alloc\(\)/,
    );
    await expect(once(({ allocBurst }) => allocBurst(Tick, 257))).rejects.toThrow(/from 1 to 256/);
  });
});

describe("a new message", () => {
  test("is blank at every length, whatever was there, and its neighbours are left alone", async () => {
    const arena = Arena.create();
    const messages = MessagePool.create(arena, "mine", { len: 320, num: 8 });
    const lengths = [1, 7, 8, 9, 24, 25, 56, 57, 60, 72, 73, 89, 252, 253, 312];
    for (const length of lengths) {
      const record = defineRecord({ bytes: `bytes(${length})` });
      const spoil = (view) => {
        expect(view.bytes).toEqual(new Uint8Array(length));
        view.bytes = new Uint8Array(length).fill(255);
      };
      await once(
        ({ alloc, allocBurst }) => {
          for (let i = 0; i < 3; i++) {
            const burst = allocBurst(record, 7);
            for (let at = 0; at < burst.length; at++) spoil(burst.at(at));
            const single = alloc(record);
            spoil(single);
            single.free();
            burst.freeRest();
          }
        },
        { messages },
      );
      messages.check();
    }
  });

  test("is of the record asked for, and is refused once the run's pool is gone", async () => {
    const records = range(7).map((i) => defineRecord({ [`field${i}`]: "uint8" }));
    const arena = Arena.create();
    let late;
    await once(
      (context) => {
        late = context;
        for (const record of [...records, ...records]) {
          const view = context.alloc(record);
          expect(records.filter((each) => each.is(view.raw))).toEqual([record]);
          view.free();
        }
      },
      { arena },
    );
    expect(() => late.alloc(records[0])).toThrow(code("ERR_DESTROYED"));
    expect(() => late.allocBurst(records[0], 1)).toThrow(code("ERR_CLOSED"));
  });
});

test("what is emitted comes as a clone would, whether or not JSON could carry it", async () => {
  const shared = { a: 1 };
  const scalars = [
    0,
    -0,
    NaN,
    1e21,
    0.1,
    "é\ud800",
    "\ufeff",
    "x".repeat(5000),
    true,
    null,
    undefined,
    1n,
    new Date(5),
  ];
  const values = [
    ...scalars,
    ...scalars.map((value) => ({ value })),
    [1, 2],
    JSON.parse('{"__proto__":1}'),
    { one: shared, other: shared },
  ];
  const source = defineStage(({ emit, finish }) => ({
    generate: () => (values.forEach((value) => emit(value)), finish()),
  }));
  const got = [];
  await inline()
    .from(source, { onEmit: (value) => void got.push(value) })
    .to("null:")
    .run();
  expect(got).toStrictEqual(values);
  expect(got.at(-1).one).toBe(got.at(-1).other);
});

test.each([false, true])("messages make no garbage (singly: %s)", async (singly) => {
  const script = new URL("./garbage.js", import.meta.url);
  const { bytesPerMessage } = await runJson(script, { singly }, { flags: ["--no-concurrent-recompilation"] });
  expect(bytesPerMessage).toBeLessThan(1);
});

test("messages work where code may not be made from text", async () => {
  const script = `import { pipeline } from "ringway";
    import { Sample } from "${samples}";
    const samples = new URL("${samples}");
    const step = (role, singly) => ({ name: role + singly, options: { role, singly } });
    const sources = [false, true].map((singly) => pipeline({ inline: true }).from(samples, { ...step("write", singly), count: 3 }));
    sources.push(pipeline({ inline: true }).from([0, 1, 2].map((number) => ({ number, half: number + 0.5, sum: 0 })), { record: Sample }));
    for (const source of sources)
      for await (const { sum } of source.stage(samples, step("add", false)).stage(samples, step("add", true)).objects(Sample)) console.log(sum);`;
  const flags = ["--disallow-code-generation-from-strings", "--input-type=module"];
  expect(await run(process.execPath, [...flags, "-e", script])).toMatchObject({
    stdout: "1\n5\n9\n".repeat(3),
  });
});

// What a newcomer gets wrong, and what they are told.
import { defineStage, pipeline, PrefixTable, shaper, simulation, tcpReassembler, testStage } from "ringway";
import { describe, expect, test } from "vitest";
import { stage, Tick, tick } from "./support.js";

const record = Tick;
const GEN = "gen:count=2000,flows=50";
const needing = (needs) => new URL(`${stage("stateful")}?needs=${needs}`);
const inline = (options) => pipeline({ inline: true, ...options }).from(GEN);

describe("what a stage needs", () => {
  test.each([
    ["flow", { workers: 2 }, /stateful: needs each flow on one of its 2 workers; give it order: "flow"/],
    ["flow", { workers: 2, order: "input" }, /needs each flow/],
    ["key", { workers: 2, order: "flow" }, /needs a key/],
    ["one worker", { workers: 2, key: "mark" }, /workers must be 1/],
    ["flows", {}, /needs must be one of flow, key/],
  ])("is enforced: %s with %j", async (needs, settings, message) => {
    await expect(inline().stage(needing(needs), settings).run()).rejects.toThrow(message);
  });

  test.each([
    ["flow", { workers: 2, order: "flow" }],
    ["flow", { workers: 2, key: "mark" }],
    ["key", { workers: 2, key: (packet) => packet }],
    ["key", {}],
    ["one worker", {}],
  ])("is met: %s with %j", async (needs, settings) => {
    const { results } = await inline().stage(needing(needs), settings).run();
    const alone = await inline().stage(stage("stateful")).run();
    expect(results.stateful.reduce((sum, { flows }) => sum + flows, 0)).toBe(alone.results.stateful[0].flows);
  });

  test("holds in copies, and for TCP's reassembly", async () => {
    const copies = pipeline({ copies: 2 }).from(GEN);
    await expect(copies.stage(needing("flow")).run()).rejects.toThrow(/needs each flow/);
    expect((await copies.stage(needing("flow"), { order: "flow" }).run()).stages[1].received).toBe(2000);
    await expect(inline().stage(tcpReassembler(), { workers: 2 }).run()).rejects.toThrow(
      /tcp: needs each flow/,
    );
  });

  test.each([
    [1, stage("stateful"), { workers: 3 }],
    [1, stage("stateful"), { workers: 2, order: "input" }],
    [0, stage("stateful"), { workers: 2, order: "flow" }],
    [0, stage("stateful"), {}],
    [0, needing("nothing"), { workers: 2 }],
  ])("is warned of where a flow table's flows are parted (%#)", async (count, url, settings) => {
    const logs = [];
    await inline({ onLog: ({ message }) => logs.push(message) })
      .stage(url, settings)
      .stage(shaper({ bitsPerSecond: 1e9 }))
      .run();
    expect(logs).toEqual(Array(count).fill(expect.stringContaining("has a flow table on each of its")));
  });
});

describe("options that a stage refuses", () => {
  test("are taken back from every worker, and the run goes on", async () => {
    const run = pipeline()
      .from("gen:", { rate: 1000 })
      .stage(stage("stateful"), { workers: 2, order: "flow", options: { a: 0 } })
      .start();
    const changes = [{ a: 1 }, { a: 2, refusedBy: 1 }, { b: 3 }, { a: 4, refusedBy: 0, length: 999 }];
    const outcomes = await Promise.all(
      changes.map((each) => run.configure("stateful", each).catch(({ message }) => message)),
    );
    run.stop();
    const refusal = "stateful: has refused the changes: no such rule: ";
    expect(outcomes).toEqual([true, refusal, true, refusal + "é".repeat(245)]);
    expect((await run.done).results.stateful.map(({ options }) => options)).toEqual(
      Array(2).fill({ a: 1, b: 3 }),
    );
  });

  test("are taken back under testStage too, and an async handler is never called", async () => {
    const tested = await testStage(stage("stateful"), { options: { a: 0 } });
    expect(() => tested.configure({ a: 1, refusedBy: 0 })).toThrow(/no such rule/);
    expect((await tested.end()).options).toEqual({ a: 0 });
    const late = defineStage(() => ({
      packet: (packet) => packet.free(),
      configure: async () => expect.fail(),
    }));
    const run = pipeline({ inline: true }).from("gen:", { rate: 10 }).stage(late).start();
    await expect(run.configure("stage", {})).rejects.toThrow(/configure\(\) cannot be async/);
    run.stop();
    await run.done;
  });
});

test.each([
  [stage("fan"), "ERR_LOAD_FAILED", /^stateful: its key: .*fan.js must export a function named key/],
  [stage("stateful"), "ERR_STAGE_FAILED", /^stateful: its key: Cannot read properties of undefined/],
  [() => {}, "ERR_INVALID_ARGUMENT", /^stateful: its key: the function has returned nothing/],
])("a key that fails is laid on its own stage (%#)", async (key, code, message) => {
  for (const before of [pipeline().from(GEN), inline().filter(() => true)]) {
    const failure = await before
      .stage(stage("stateful"), { workers: 2, key })
      .run()
      .catch((error) => error);
    expect(failure).toMatchObject({ stage: "stateful", code, message: expect.stringMatching(message) });
  }
});

describe("onInvalid", () => {
  const mixed = [tick(1), null, { ...tick(2), number: "two" }, ...Array(1000).fill("text"), tick(3)];
  const later = async function* () {
    yield* mixed;
  };

  test.each([() => mixed, later])(
    "hears of what does not fit, and the rest goes on (%#)",
    async (objects) => {
      const [heard, got] = [[], []];
      const { stages } = await pipeline()
        .from(objects(), { record, onInvalid: (error, object) => heard.push([error.reason, object]) })
        .to(({ number }) => void got.push(number), { record })
        .run();
      expect([got, stages[0].drops, heard.length]).toEqual([[1, 3], { invalid: 1002 }, 1002]);
      expect(heard[1]).toEqual([expect.stringMatching(/^object 3: the field number/), mixed[2]]);
    },
  );

  test("can end the input by throwing, and endless bad input can be stopped", async () => {
    const refusing = pipeline().from(mixed, { record, onInvalid: () => expect.fail("enough") });
    await expect(refusing.to(() => {}, { record }).run()).rejects.toThrow(/enough/);
    const endless = { [Symbol.iterator]: () => ({ next: () => ({ value: 0 }) }) };
    const built = pipeline().from(endless, { record, onInvalid() {}, seconds: 0.05 });
    expect((await built.to(() => {}, { record }).run()).stages[0].drops.invalid).toBeGreaterThan(0);
  });
});

const running = (setUp) => inline().stage(defineStage(setUp)).to("null:").run();

test.each([
  [/the set-up must be a function that returns the handlers/, () => defineStage({ packet() {} })],
  [/'rules'\) \(it was given no options\)/, () => running(({ options }) => options.rules)],
  [/new URL\(path, import.meta.url\)/, () => inline().stage("./firewall.js")],
  [/must be called\), not a function$/, () => inline().stage(tcpReassembler)],
  [/packet.toBytes\(\)/, () => running(({ emit }) => ({ packet: emit }))],
  [
    /no such prefix table\. .* the option arena/,
    () => running(({ arena }) => PrefixTable.open(arena, "routes")),
  ],
  [/filterStage takes an expression/, () => inline().filter("tcp")],
  [/filter: takes a function alone/, () => inline().filter(() => true, { workers: 2 })],
  [/map: takes a function alone/, () => inline().map(Tick, () => {})],
  [/a file must be parsed/, () => pipeline().from("ticks.jsonl", { record })],
  [/a function, or a stream in object mode/, () => inline().to("bars.jsonl", { record })],
  [/objects: a record must be/, () => inline().objects()],
  [/inline, copies, busyPoll/, () => pipeline({ workers: 2 })],
  [/keep what it returns/, () => pipeline().run()],
  [/keep what it returns/, () => simulation().link("a", "b")],
  [/the options must be an object, such as { untilNs }, not 1000/, () => simulation().run(1000)],
  [
    /has been sent\. .* keep its handle/,
    () => running(({ out }) => ({ packet: (packet) => [out.send(packet), packet.length] })),
  ],
])("a mistake is answered with %s", async (message, make) => {
  await expect(async () => make()).rejects.toThrow(message);
});

test("a drop without a reason is counted as one", async () => {
  const { stages } = await running(({ drop }) => ({ packet: (packet) => drop(packet) }));
  expect(stages[1].drops).toEqual({ "no reason given": 2000 });
});

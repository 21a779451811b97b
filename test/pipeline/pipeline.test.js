import { availableParallelism } from "node:os";
import { readFileSync, writeFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { threadId } from "node:worker_threads";
import { defineStage, PacketPool, pipeline } from "ringway";
import { describe, expect, test } from "vitest";
import { pcap, readAll } from "../support/captures.js";
import * as f from "../support/frames.js";
import { CAN_PIN, code, IS_EMULATED, ringway, run, scratch, smallArena, CLI } from "../support/index.js";

const path = scratch();
const stage = (name) => new URL(`./stages/${name}.js`, import.meta.url);
const upTo = (count) => Array.from({ length: count }, (_, i) => i);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const numberOf = (packet) => packet.getUint32(46);

async function collect(built, look = numberOf) {
  const got = [];
  const report = await built.to((packet) => void got.push(look(packet))).run();
  expect(report.pool.inUse).toBe(0);
  return { got, report };
}

describe.each([
  ["on threads", {}],
  ["inline", { inline: true }],
  ["with tiny rings and pool", { ringCapacity: 4, pool: { num: 7, references: 2000 } }],
])("%s", (_name, options) => {
  const COUNT = options.pool ? 3000 : 30_000;
  const source = () => pipeline(options).from(`gen:count=${COUNT},flows=40`);

  test("free spreading uses every worker, and delivers each packet once", async () => {
    const { got, report } = await collect(
      source().stage(stage("probe"), { workers: 3 }).stage(stage("probe"), { workers: 2 }),
    );
    expect(sorted(got)).toEqual(upTo(COUNT));
    expect(report.stages.map(({ name, kind, received, sent }) => [name, kind, received, sent])).toEqual([
      [`gen:count=${COUNT},flows=40`, "source", COUNT, COUNT],
      ["probe", "stage", COUNT, COUNT],
      ["probe-2", "stage", COUNT, COUNT],
      ["sink", "sink", COUNT, COUNT],
    ]);
    expect(report.stages[1].workers.map((worker) => worker.received)).toEqual(
      report.results.probe.map(({ numbers }) => numbers.length),
    );
    expect(report.results.probe.every(({ numbers }) => numbers.length > 0)).toBe(true);
    expect(report.stages[3].bytes).toBe(64 * COUNT);
  });

  test("order is restored although workers drop, multiply and stall, through two such stages and into a third", async () => {
    const built = source()
      .stage(stage("multiply"), { workers: 3, order: "input" })
      .stage(stage("probe"), { workers: 2, order: "input" });
    const { got, report } = await collect(built, (packet) => `${numberOf(packet)}/${packet.mark}`);
    expect(got).toEqual(upTo(COUNT).flatMap((n) => upTo(n % 3).map((copy) => `${n}/${copy}`)));
    expect(report.stages[1]).toMatchObject({
      received: COUNT,
      sent: COUNT,
      freed: COUNT / 3,
      drops: { third: COUNT / 3 },
    });
  });

  test("by flow, a flow stays on one worker and in order", async () => {
    const { report } = await collect(
      source()
        .stage(stage("classify"), { workers: 2, order: "input", options: ["out"] })
        .stage(stage("probe"), { workers: 3, order: "flow" }),
    );
    const workers = report.results.probe;
    for (const { numbers } of workers) expect(numbers).toEqual(sorted(numbers));
    expect(workers.map(({ flows }) => new Set(flows).size).reduce((a, b) => a + b)).toBe(40);
    expect(workers.every(({ numbers }) => numbers.length > 0)).toBe(true);
  });

  test("branches keep order, end in their own sinks, or merge again", async () => {
    const aside = [];
    const built = source()
      .stage(stage("classify"), {
        workers: 2,
        order: "input",
        options: ["out", "aside", "detour", "detour", "nowhere"],
      })
      .branch({
        aside: (branch) => branch.to((packet) => void aside.push(numberOf(packet))),
        detour: (branch) => branch.stage(stage("probe"), { name: "detour", workers: 2 }),
        nowhere: (branch) => branch.to("null:"),
      })
      .stage(stage("probe"), { workers: 2, order: "input" });
    const { got, report } = await collect(built);
    const whose = (...rests) => upTo(COUNT).filter((n) => rests.includes(n % 5));
    expect(aside).toEqual(whose(1));
    expect(sorted(report.results.detour.flatMap(({ numbers }) => numbers))).toEqual(whose(2, 3));
    expect(sorted(got)).toEqual(whose(0, 2, 3));
    expect(got.filter((n) => n % 5 === 0)).toEqual(whose(0));
  });
});

test("both directions of a flow reach the same worker", async () => {
  const frames = upTo(200).flatMap((i) => [
    f.ethernet(0x800, f.ipv4(17, f.udp(i, 9000, f.pattern(8)), { src: "10.0.0.1", dst: "10.0.0.2" })),
    f.ethernet(0x800, f.ipv4(17, f.udp(9000, i, f.pattern(8)), { src: "10.0.0.2", dst: "10.0.0.1" })),
  ]);
  const { results, stages } = await pipeline()
    .from(frames)
    .stage(stage("probe"), { workers: 3, order: "flow" })
    .run();
  expect(results.probe.map(({ flows }) => new Set(flows).size).reduce((a, b) => a + b)).toBe(200);
  expect(stages[1].drops).toEqual({ unconnected: 400 });
});

test("stages get their own threads, share a named one, or run on the caller's", async () => {
  const { results } = await pipeline()
    .from("gen:count=100", { thread: "io" })
    .from("gen:count=50", { thread: "caller" })
    .stage(stage("probe"), { name: "own" })
    .stage(stage("probe"), { name: "a", thread: "io", workers: 2 })
    .stage(stage("probe"), { name: "b", thread: "io", workers: 2 })
    .stage(stage("probe"), { name: "here", workers: 0 })
    .run();
  const threads = (name) => results[name].map(({ thread }) => thread);
  expect(threads("a")).toEqual(threads("b"));
  expect(threads("here")).toEqual([threadId]);
  expect(new Set(["own", "a", "here"].flatMap(threads)).size).toBe(4);
  expect(results.here[0].numbers).toHaveLength(150);
});

test("an inline run gives the same order every time", async () => {
  const built = pipeline({ inline: true })
    .from("gen:count=5000")
    .from("gen:count=5000")
    .stage(stage("multiply"), { workers: 3 });
  expect((await collect(built)).got).toEqual((await collect(built)).got);
});

test("stages get options and async set-up, and every line they log arrives in order", async () => {
  const lines = [[], []];
  await pipeline({ onLog: ({ stage, worker, message }) => stage === "chatty" && lines[worker].push(message) })
    .from("gen:count=6000")
    .stage(stage("chatty"), { workers: 2, options: { a: 1 } })
    .run();
  expect(lines.map((each) => each.shift())).toEqual(["chatty 0/2 { a: 1 }", "chatty 1/2 { a: 1 }"]);
  for (const each of lines) expect(each.map(parseFloat)).toEqual(sorted(each.map(parseFloat)));
  expect(sorted(lines.flat().map(parseFloat))).toEqual(upTo(6000));
});

test.each([
  ["one worker", { pool: { num: 100 } }, 64, {}],
  [
    "segmented packets that exhaust the pool, on the source's thread",
    { pool: { num: 200, len: 256 } },
    700,
    { thread: "io" },
  ],
  ["workers that restore order", { pool: { num: 16 } }, 64, { workers: 3, order: "input" }],
])(
  "a stage may keep packets, and send them from a timer or at its end: %s",
  async (_name, options, size, placement) => {
    const source = pipeline(options).from(`gen:count=1000,size=${size}`, { thread: "io" });
    const { got, report } = await collect(source.stage(stage("delay"), placement));
    expect([placement.workers ? sorted(got) : got, report.results.delay[0]]).toEqual([upTo(1000), "done"]);
  },
);

test("a stage may send thousands of packets for one", async () => {
  const flood = defineStage(({ out }) => ({
    packet(packet) {
      for (let i = 0; i < 3000; i++) out.send(packet.staticReference());
      packet.free();
    },
  }));
  const { got } = await collect(pipeline({ ringCapacity: 16 }).from("gen:count=20").stage(flood));
  expect(got).toEqual(upTo(60_000).map((i) => Math.floor(i / 3000)));
});

test("users' own ports run on worker threads", async () => {
  const taken = new Int32Array(new SharedArrayBuffer(4));
  await pipeline()
    .from(stage("counting-port"), { options: { count: 9000 } })
    .to(stage("counting-port"), { options: { taken } })
    .run();
  expect(taken[0]).toBe(9000);
});

test.skipIf(IS_EMULATED)("a TypeScript stage runs without being compiled, by either name", async () => {
  for (const file of ["typed.ts", "typed.js"]) {
    const { results } = await pipeline()
      .from("gen:count=7")
      .stage(new URL(`./stages/${file}`, import.meta.url))
      .run();
    expect(results.typed).toEqual([7]);
  }
});

test("two pipelines in the user's arena meet through loop:, and leave it as it was", async () => {
  const arena = smallArena(64);
  const pool = PacketPool.create(arena, "mine", { num: 512 });
  const [{ got }] = await Promise.all([
    collect(pipeline({ pool }).from("loop:x")),
    pipeline({ pool }).from("gen:count=5000").to("loop:x").run(),
  ]);
  expect(got).toEqual(upTo(5000));
  expect(arena.list().map(({ name }) => name)).toEqual(["mine"]);
  pool.check();
});

describe("the calling thread", () => {
  test("feeds from an async generator that reuses its buffer, and drains with for await", async () => {
    async function* frames() {
      const data = f.numbered(0, 0, 4);
      for (let i = 0; i < 3000; i++) {
        if (i % 700 === 0) await delay(2);
        data.writeUInt32BE(i, 46);
        yield { data, timestamp: BigInt(i), wireLength: 99, interface: 3 };
      }
    }
    const got = [];
    const built = pipeline({ pool: { num: 64 } })
      .from(frames())
      .stage(stage("probe"), { workers: 2, order: "input" });
    for await (const packet of built.packets())
      got.push([numberOf(packet), packet.timestamp, packet.wireLength, packet.interface]);
    expect(got).toEqual(upTo(3000).map((i) => [i, BigInt(i), 99, 3]));
  });

  test("as a slow consumer holds the source back", async () => {
    let [made, taken, lead] = [0, 0, 0];
    function* frames() {
      while (made++ < 4000) yield f.pattern(10);
    }
    const consume = async () => {
      lead = Math.max(lead, made - taken++);
      if (taken % 200 === 0) await delay(1);
    };
    await pipeline({ ringCapacity: 16 }).from(frames()).to(consume).run();
    expect(taken).toBe(4000);
    expect(lead).toBeLessThan(600);
  });

  test("ends the run, and the feed, by leaving its loop", async () => {
    let ended = false;
    function* endless() {
      try {
        for (;;) yield f.pattern(10);
      } finally {
        ended = true;
      }
    }
    for await (const packet of pipeline().from(endless()).packets()) if (packet.length === 10) break;
    expect(ended).toBe(true);
  });
});

test("frames of 256 KiB pass, in the default pool and in one of small segments", async () => {
  const [input, output] = [path("in.pcap"), path("out.pcap")];
  const file = pcap(
    upTo(200).map((i) => f.pattern([262144, 60, 65549, 9000][i % 4], i)),
    { magic: 0xa1b23c4d },
  );
  writeFileSync(input, file);
  for (const pool of [undefined, { num: 300 }]) {
    await pipeline({ pool })
      .from(input)
      .stage(stage("probe"), { workers: 3, order: "input" })
      .to(output)
      .run();
    expect(readFileSync(output).equals(file)).toBe(true);
  }
});

test.skipIf(!CAN_PIN)("eight workers on one core keep the order", async () => {
  const [pinned, inline] = [path("pinned.pcap"), path("inline.pcap")];
  const result = await run("taskset", [
    "-c",
    "0",
    process.execPath,
    CLI,
    "forward",
    "gen:count=300000",
    pinned,
    "--workers",
    "8",
  ]);
  await ringway(["forward", "gen:count=300000", inline, "--workers", 0]);
  expect(result.status).toBe(0);
  expect(readFileSync(pinned).equals(readFileSync(inline))).toBe(true);
  expect((await readAll(pinned, { look: () => 0 })).packets).toHaveLength(300_000);
});

test.each([
  [/needs a from/, () => pipeline().run()],
  [/needs a from/, () => pipeline().from("gen:").run()],
  [/has no input/, () => pipeline().from("gen:").to("null:").to("null:").run()],
  [/right after stage/, () => pipeline().from("gen:").branch({}).to("null:").run()],
  [/module's URL/, () => pipeline().stage("./stage.js")],
  [
    /module's URL/,
    () =>
      pipeline().stage(
        defineStage(() => {}),
        { workers: 2 },
      ),
  ],
  [/order must be/, () => pipeline().stage(stage("probe"), { order: "flows" })],
  [/"worker"/, () => pipeline().stage(stage("probe"), { worker: 2 })],
  [/number of threads/, () => pipeline().from("gen:").stage(stage("probe"), { workers: 120 }).run()],
])("a malformed pipeline is refused: %s", async (message, build) => {
  await expect(async () => build()).rejects.toEqual(code("ERR_INVALID_ARGUMENT", message));
});

test.skipIf(availableParallelism() > 8).each([
  [{}, 1],
  [{ rate: 1e6 }, 2],
])("with more threads than cores, a source with %j and its sink take %i", async (pace, portThreads) => {
  let started = 0;
  const count = () => started++;
  const workers = availableParallelism();
  process.on("worker", count);
  const { stages } = await pipeline()
    .from("gen:count=1000", pace)
    .stage(new URL("./stages/burden.js", import.meta.url), { workers, order: "input" })
    .to("null:")
    .run();
  process.off("worker", count);
  expect([started, stages[2].sent]).toEqual([workers + portThreads, 1000]);
});

import { defineRecord, defineStage, pipeline, simulation } from "ringway";
import { describe, expect, test } from "vitest";
import { code } from "../support/index.js";
import script from "./stages/script.js";

/** At this rate a byte takes a nanosecond. */
const bitsPerSecond = 8e9;
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const burst = (count, length, mark) => times(count, () => [0, length, mark]);

async function over(options, sends, { frame, untilNs } = {}) {
  const report = await simulation()
    .stage("a", script, { options: { sends, frame } })
    .stage("b", script)
    .link("a", "b", options)
    .run({ untilNs });
  const [link] = report.links;
  expect(report.pool.inUse).toBe(0);
  expect(Object.values(link.drops).reduce((sum, count) => sum + count, link.delivered)).toBe(sends.length);
  const got = report.results.b;
  return { report, link, got, at: got.map(([time]) => time), marks: got.map(([, , mark]) => mark) };
}

/** The headers of a UDP packet of 1000 bytes. */
function udp(tos, port = 1) {
  const bytes = Buffer.alloc(42);
  bytes.set(
    [8, 0, 0x45, tos, 3, 218, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 0, port, 0, 9, 3, 198],
    12,
  );
  const sum = times(10, (i) => bytes.readUInt16BE(14 + 2 * i)).reduce((a, b) => a + b);
  bytes.writeUInt16BE(~((sum & 0xffff) + (sum >> 16)) & 0xffff, 24);
  return bytes;
}

describe("a rate", () => {
  test.each([0, 1, 1000])(
    "a packet takes its time after the one before, and then a delay of %i",
    async (delayNs) => {
      const { at } = await over({ bitsPerSecond, delayNs, overheadBytes: 24 }, [
        [0, 76],
        [10, 176],
        [20, 26],
        [900, 76],
      ]);
      expect(at).toEqual([100, 300, 350, 1000].map((time) => time + delayNs));
    },
  );

  test("fractions do not add up, behind each other or from hop to hop", async () => {
    const { at } = await over({ bitsPerSecond: 10e9 }, burst(10_000, 64));
    expect(at).toEqual(times(10_000, (i) => Math.ceil(((i + 1) * 512) / 10)));
    const loop = defineStage(({ pool, out }) => {
      out.send(pool.alloc(64));
      return { packet: (packet) => (++packet.mark < 1000 ? out.send(packet) : packet.free()) };
    });
    const { timeNs } = await simulation().stage("a", loop).link("a", "a", { bitsPerSecond: 10e9 }).run();
    expect(timeNs).toBe(51_200);
  });

  test("a packet that would arrive after the end of time fails the run", async () => {
    await expect(over({ bitsPerSecond: 1e-9 }, burst(1, 100))).rejects.toThrow(/104 days/);
  });
});

describe("tail-drop", () => {
  test.each([
    [{ queuePackets: 0 }, [0, 5]],
    [{ queuePackets: 2 }, [0, 1, 2, 5]],
    [{ queueBytes: 250 }, [0, 1, 2, 4, 5]],
    [{ queueBytes: 99 }, [0, 4]],
  ])("%j counts what waits, and a packet that leaves makes room at once", async (limit, expected) => {
    const { marks } = await over({ bitsPerSecond, ...limit }, [...burst(4, 100), [1, 50], [100, 100]]);
    expect(marks).toEqual(expected);
  });

  test("the report has the link's figures, and the stages their drops", async () => {
    const { link, report } = await over(
      { bitsPerSecond, delayNs: 10, queuePackets: 4 },
      [[50, 100], ...times(6, () => [50, 100])],
      { untilNs: 400 },
    );
    expect(link).toEqual({
      name: "a>b",
      from: ["a"],
      to: "b",
      output: "out",
      sent: 7,
      delivered: 3,
      deliveredBytes: 300,
      marked: 0,
      drops: { "queue full": 2, "in flight": 2 },
      utilization: 350 / 400,
      queue: { meanPackets: (100 + 200 + 300 + 350) / 400, maxPackets: 4, maxBytes: 400 },
      delayNs: { min: 110, mean: 210, p50: 210, p90: 310, p99: 310, max: 310 },
    });
    expect(report.stages.map(({ drops }) => drops)).toEqual([{ "queue full": 2 }, { "in flight": 2 }]);
  });

  test("percentiles are within 0.4%", async () => {
    const { delayNs } = (await over({ bitsPerSecond }, burst(1000, 1000))).link;
    for (const percent of [50, 90, 99])
      expect(Math.abs(delayNs[`p${percent}`] / (percent * 1e4) - 1)).toBeLessThan(0.004);
  });
});

describe("classes", () => {
  test("priority sends the highest first, and the lowest makes room", async () => {
    const sends = [0, 1, 1, 5, 3, 9, 0].map((mark) => [0, 100, mark]);
    const { marks } = await over({ bitsPerSecond, queue: "priority", queuePackets: 4 }, sends);
    expect(marks).toEqual([0, 9, 5, 3, 1]);
  });

  test("IP packets go by their DSCP, unless the mark is asked for", async () => {
    const frame = (i) => udp([0, 0, 46, 10][i] << 2);
    const options = { bitsPerSecond, queue: "priority" };
    expect((await over(options, burst(4, 1000), { frame })).marks).toEqual([0, 2, 3, 1]);
    expect((await over({ ...options, classBy: "mark" }, burst(4, 1000), { frame })).marks).toEqual([
      0, 3, 2, 1,
    ]);
  });

  test("round robin shares bytes, whatever the packets' lengths", async () => {
    const sends = [...burst(300, 1400, 1), ...burst(3000, 100, 2), ...burst(1000, 333, 3)];
    const { got } = await over({ bitsPerSecond, queue: "drr" }, sends, { untilNs: 600_000 });
    for (const mark of [1, 2, 3]) {
      const bytes = got.reduce((sum, each) => sum + (each[2] === mark ? each[1] : 0), 0);
      expect(Math.abs(bytes - 200_000)).toBeLessThan(2 * 1514);
    }
  });

  test("round robin tells flows apart, and the longest makes room", async () => {
    const options = { bitsPerSecond, queue: "drr", quantumBytes: 1000, queuePackets: 5 };
    const { marks } = await over(options, burst(10, 1000), { frame: (i) => udp(0, i < 8 ? 1 : 2) });
    expect(marks).toEqual([0, 1, 8, 2, 9, 3]);
  });
});

describe("CoDel", () => {
  // A packet takes 1 ms. Packet 5 is the first to have waited for the target, so the first signal is at 105 ms.
  const options = { bitsPerSecond: 8e6, queue: "codel" };
  let dueMs = 105;
  const signalsMs = times(8, (i) => Math.ceil((dueMs += i && 100 / Math.sqrt(i))));

  test.each([
    [0, {}],
    [2, { ecn: false }],
  ])("drops by the control law, with ECN field %i and %j", async (tos, more) => {
    const { marks, link } = await over({ ...options, ...more }, burst(530, 1000), { frame: () => udp(tos) });
    const missing = times(530, (i) => i).filter((i) => !marks.includes(i));
    expect(missing.map((packet, dropped) => packet - dropped)).toEqual(signalsMs);
    expect([link.drops, link.marked]).toEqual([{ codel: 8 }, 0]);
  });

  test("marks at the same times what is capable, with a right checksum", async () => {
    const { got, link } = await over(options, burst(530, 1000), { frame: () => udp(2) });
    expect(got.filter((each) => each[3] === 3).map((each) => each[2])).toEqual(signalsMs);
    expect(new Set(got.map((each) => each[4]))).toEqual(new Set(["good"]));
    expect([link.drops, link.marked]).toEqual([{}, 8]);
  });

  test("leaves a short burst alone, and resumes near its last rate after a long one", async () => {
    expect((await over(options, burst(100, 1000))).link.drops).toEqual({});
    const sends = [...burst(530, 1000), ...times(150, () => [600e6, 1000])];
    const { got } = await over(options, sends, { frame: () => udp(1) });
    const marked = got.filter((each) => each[3] === 3).map((each) => each[2] - 530);
    expect(marked.slice(8)).toEqual([105, Math.ceil(105 + 100 / Math.sqrt(7))]);
  });
});

test("losses come in bursts of the mean length, at the rate asked for", async () => {
  const { marks, link } = await over({ loss: 0.2, lossBurst: 5 }, burst(60_000, 1));
  const bursts = marks.filter((mark, i) => i > 0 && mark > marks[i - 1] + 1).length;
  expect(link.drops["link loss"] / 60_000).toBeCloseTo(0.2, 1.5);
  expect(link.drops["link loss"] / bursts).toBeCloseTo(5, 0.3);
});

test("a change holds for the packets that start after it, and a link that is down drops", async () => {
  const changes = [
    { atNs: 900, up: true, bitsPerSecond: Infinity },
    { atNs: 150, bitsPerSecond: 4e9, delayNs: 2000 },
    { atNs: 450, up: false },
    { atNs: 950, loss: 1 },
  ];
  const sends = [...burst(6, 100), [899, 100], [900, 100], [950, 100]];
  const { at, link } = await over({ bitsPerSecond, delayNs: 1000, changes }, sends);
  expect(at).toEqual([1100, 1200, 2400, 2600, 2900]);
  expect(link.drops).toEqual({ "link down": 3, "link loss": 1 });
});

test("packets that take less than a nanosecond arrive in the order of their links", async () => {
  const { results } = await simulation()
    .stage("a", script, { options: { sends: [[0, 2500, 0], ...burst(3, 1, 1)] } })
    .stage("b", script, { options: { sends: [[0, 1, 2]] } })
    .stage("c", script)
    .link("a", "c", { bitsPerSecond: 8e12, delayNs: 97 })
    .link("b", "c", { delayNs: 100 })
    .run();
  expect(results.c.map(([time, , mark]) => [time, mark])).toEqual([0, 1, 1, 1, 2].map((mark) => [100, mark]));
});

describe("changeLink", () => {
  const url = (name) => new URL(`./stages/${name}.js`, import.meta.url);
  const sends = [...burst(8, 100), [899, 100], [900, 100], [960, 100]];
  const link = { bitsPerSecond, delayNs: 1000 };
  const changes = [
    [150, "a>b", { bitsPerSecond: 4e9, delayNs: 2000 }],
    // The packet whose turn comes at this instant has been started.
    [400, "a>b", { delayNs: 1000 }],
    [650, "a>b", { up: false }],
    [899, "a>b", { up: true, bitsPerSecond: Infinity }],
    [950, "a>b", { loss: 1 }],
  ];
  const model = (list, threads = [], inline = false) =>
    simulation({ inline })
      .stage("a", url("script"), { options: { sends }, thread: threads[0] })
      .stage("b", url("script"), { thread: threads[1] })
      .stage("operator", url("operator"), { options: list, thread: threads[2] })
      .link("a", "b", link);
  const expectChanged = ({ results, links }) => {
    expect(results.b.map(([time]) => time)).toEqual([1100, 1200, 1800, 1900, 2400, 2600]);
    expect(links[0].drops).toEqual({ "link down": 4, "link loss": 1 });
  };

  test.each([true, false])("of a stage holds from then on (inline: %s)", async (inline) => {
    expectChanged(await model(changes, "xyx", inline).run());
  });

  test("of a stepped run does the same", async () => {
    const run = await model([]).start();
    for (const [timeNs, name, change] of changes) {
      await run.advance(timeNs - run.timeNs);
      run.changeLink(name, change);
    }
    await run.until(() => false);
    expectChanged(await run.end());
    expect(() => run.changeLink("a>b", {})).toThrow(code("ERR_CLOSED"));
  });

  test("to a shorter delay lets what waits overtake what travels", async () => {
    const { results } = await model([[50, "a>b", { delayNs: 0 }]]).run({ untilNs: 850 });
    expect(results.b.map(([time]) => time)).toEqual([200, 300, 400, 500, 600, 700, 800]);
  });

  test.each([
    ["b>a", {}, undefined, /a link's name must be .*a>b/],
    ["a>b", { loss: 2 }, undefined, /loss must be from 0 to 1/],
    ["a>b", { queuePackets: 2 }, undefined, /queuePackets/],
    ["a>b", undefined, undefined, /a change must be an object/],
    ["a>b", { up: false }, "xyy", /on the thread of its sender, a,/],
    ["a>b", { delayNs: 999 }, "xyx", /the look-ahead \(1000\)/],
  ])("refuses %s %j on threads %s", async (name, change, threads, message) => {
    await expect(model([[5, name, change]], threads).run()).rejects.toThrow(message);
  });

  test("is refused in a pipeline", async () => {
    const stage = defineStage(({ changeLink }) => changeLink("a>b", {}));
    await expect(pipeline().from("gen:count=1").stage(stage).to("null:").run()).rejects.toThrow(
      /in a simulation/,
    );
  });
});

describe("shapes", () => {
  const three = (...sends) =>
    ["a", "b", "c"].reduce(
      (built, name, i) => built.stage(name, script, { options: { sends: sends[i] } }),
      simulation(),
    );

  test("each way of a two-way link has the rate to itself", async () => {
    const { results, links } = await three(burst(1, 100), burst(1, 200))
      .link("a", "b", { bitsPerSecond, twoWay: true })
      .run();
    expect([results.a, results.b]).toEqual([[[200, 200, 0]], [[100, 100, 0]]]);
    expect(links.map(({ name }) => name)).toEqual(["a>b", "b>a"]);
  });

  test("senders share a link's rate and queue, and each has its own drops", async () => {
    const options = { bitsPerSecond, queuePackets: 3, queue: "priority", classBy: "sender" };
    const { results, stages } = await three(burst(3, 100, 1), burst(2, 100, 2))
      .link(["b", "a"], "c", options)
      .run();
    expect(results.c).toEqual([1, 2, 2, 1].map((mark, i) => [100 * (i + 1), 100, mark]));
    expect(stages.map(({ drops }) => drops)).toEqual([{ "queue full": 1 }, {}, {}]);
  });

  test("the links of one output each get a copy, and lose different ones", async () => {
    const { results, pool } = await three(burst(200, 9)).link("a", ["b", "c"], { loss: 0.5 }).run();
    expect(Math.min(results.b.length, results.c.length)).toBeGreaterThan(70);
    expect(results.b).not.toEqual(results.c);
    expect(pool.inUse).toBe(0);
  });

  test("messages take time by their length, and each receiver can change its own", async () => {
    const Job = defineRecord({ id: "uint32", note: "text" });
    const source = defineStage(({ out }) => {
      out.write(Job, { id: 7, note: "abc" });
      return { packet() {} };
    });
    const worker = defineStage(Job, ({ name, now, emit }) => ({
      message(job) {
        job.note += name.repeat(500);
        emit([now(), job.id, job.note.slice(0, 5)]);
        job.free();
      },
    }));
    const { stages } = await simulation()
      .stage("s", source)
      .stage("x", worker)
      .stage("y", worker)
      .link("s", ["x", "y"], { bitsPerSecond })
      .run();
    expect(stages.slice(1).map(({ emitted }) => emitted)).toEqual([[[19, 7, "abcxx"]], [[19, 7, "abcyy"]]]);
  });

  test("a model that is extended twice stays as it was", async () => {
    const base = three().link("a", "b");
    const models = [base.link("b", "c"), base.link("b", "c", { name: "other" }), base];
    const names = await Promise.all(
      models.map(async (model) => (await model.run()).links.map(({ name }) => name)),
    );
    expect(names).toEqual([["a>b", "b>c"], ["a>b", "other"], ["a>b"]]);
    base.stage("d", script);
    expect(() => base.link("a", "d")).toThrow(/has been added/);
  });

  test.each([
    [/bitsPerSecond must be above 0/, { bitsPerSecond: 0 }],
    [/queuePackets/, { queuePackets: -1 }],
    [/queue must be one of/, { queue: "red" }],
    [/targetNs is for a queue that is codel/, { targetNs: 5 }],
    [/lossBurst must be 3 or more/, { loss: 0.75, lossBurst: 2 }],
    [/atNs/, { changes: [{ up: false }] }],
    [/delayNs/, { changes: [{ atNs: 1, delayNs: -1 }] }],
    [/twoWay/, { twoWay: "yes" }],
  ])("a malformed link is refused: %s", async (message, options) => {
    await expect(async () => three().link("a", "b", options)).rejects.toEqual(
      code("ERR_INVALID_ARGUMENT", message),
    );
  });
});

describe("on threads", () => {
  const gossip = new URL("../pipeline/stages/gossip.js", import.meta.url);
  const QUEUES = [
    {},
    { queue: "priority" },
    { queue: "drr", quantumBytes: 3 },
    { queue: "codel", targetNs: 900, intervalNs: 9000 },
  ];
  const model = (inline, threads) => {
    let built = simulation({ inline, trace: true, onLog() {} });
    const options = { outputs: ["p", "q"], flood: 300 };
    [..."abcd"].forEach((name, i) => (built = built.stage(name, gossip, { thread: threads[i], options })));
    const changes = [
      { atNs: 4e5, delayNs: 1500, bitsPerSecond: 7e6 },
      { atNs: 6e5, up: false },
      { atNs: 6.05e5, up: true },
    ];
    const link = (i, more) => ({
      bitsPerSecond: 13e6,
      delayNs: 4000,
      queuePackets: 30,
      ...QUEUES[i],
      ...more,
    });
    return built
      .link(["a", "b"], "c", link(0, { output: "p", twoWay: true, changes }))
      .link("a", "d", link(1, { output: "q", twoWay: true, loss: 0.05, lossBurst: 3 }))
      .link("b", "a", link(2, { output: "q", delayNs: 0 }))
      .link("c", "d", link(3, { output: "q", jitterNs: 700 }))
      .link("d", "b", link(3, { output: "p" }));
  };

  test.each(["xxyy", "xxyz"])("%s gives the same as inline, with rates and queues", async (threads) => {
    const [inline, threaded] = await Promise.all(
      [true, false].map((is) => model(is, threads).run({ untilNs: 1e6 })),
    );
    for (const part of ["trace", "links", "stages", "results"]) expect(threaded[part]).toEqual(inline[part]);
    const reasons = new Set(inline.links.flatMap(({ drops }) => Object.keys(drops)));
    expect([...reasons].sort()).toEqual(["codel", "in flight", "link down", "link loss", "queue full"]);
    expect([threaded.lookAheadNs, threaded.pool.inUse]).toEqual([1500, 0]);
  });

  test("a queue that drains by itself reaches a busy thread in time", async () => {
    const url = new URL("./stages/script.js", import.meta.url);
    const { results } = await simulation()
      .stage("a", url, { thread: "x", options: { sends: burst(5000, 64) } })
      .stage("b", url, { thread: "y", options: { sends: times(30_000, (i) => [10 * i, 1]) } })
      .link("a", "b", { bitsPerSecond: 10e9, delayNs: 1000 })
      .run();
    expect(results.b.map(([time]) => time)).toEqual(
      times(5000, (i) => 1000 + Math.ceil(((i + 1) * 512) / 10)),
    );
  });

  test("senders that share a link must share a thread", async () => {
    await expect(model(false, "xyzz").run()).rejects.toThrow(/shares a link with b/);
  });
});

import fc from "fast-check";
import { defineStage, pipeline, policer, shaper, simulation, testStage } from "ringway";
import { expect, test } from "vitest";
import { code } from "../support/index.js";

const START = 1_700_000_000_999_999_000n;
const BYTE = 8_000_000_000n;

/** When each packet leaves, in exact arithmetic; `undefined` if it is dropped. With no queue, this is a policer. */
function model(packets, { bitsPerSecond, burstBytes, queuePackets = 0 }) {
  const [rate, size] = [BigInt(bitsPerSecond), BigInt(burstBytes) * BYTE];
  const least = (a, b) => (a < b ? a : b);
  const leaving = [];
  let [tokens, last] = [size, 0n];
  return packets.map(({ time, length }) => {
    const held = (at) => least(size, tokens + (at - last) * rate);
    let at = time > last ? time : last;
    const lack = least(BigInt(length) * BYTE, size) - held(at);
    if (lack > 0n) at += (lack + rate - 1n) / rate;
    if (at > time && leaving.filter((each) => each > time).length >= queuePackets) return undefined;
    [tokens, last] = [held(at) - BigInt(length) * BYTE, at];
    leaving.push(at);
    return at;
  });
}

const traffic = fc.array(fc.tuple(fc.oneof(fc.nat(1000), fc.nat(3e6)), fc.integer({ min: 14, max: 2000 })), {
  minLength: 100,
  maxLength: 200,
});
const rates = {
  bitsPerSecond: fc.oneof(fc.integer({ min: 10, max: 1000 }), fc.integer({ min: 1e6, max: 2e7 })),
  burstBytes: fc.integer({ min: 1, max: 9000 }),
};

test.each([
  ["policer", policer, rates, "over rate", true],
  ["shaper", shaper, { ...rates, queuePackets: fc.nat(20) }, "queue full", true],
  ["shaper on a worker", shaper, { ...rates, queuePackets: fc.nat(20) }, "queue full", false],
])("on capture time, a %s agrees with a model to the nanosecond", async (_, make, fields, reason, inline) => {
  const property = async (gaps, options) => {
    let time = 0n;
    const packets = gaps.map(([gap, length], i) => ({ time: (time += BigInt(i && gap)), length }));
    const frames = packets.map(({ time, length }, mark) => ({
      data: new Uint8Array(14),
      wireLength: length,
      timestamp: START + time,
      mark,
    }));
    const left = [];
    const { stages, pool } = await pipeline({ clock: "capture", inline })
      .from(frames)
      .stage(make({ ...options }))
      .to(({ mark, timestamp }) => void left.push([mark, timestamp - START]))
      .run();
    const expected = [...model(packets, options).entries()].filter(([, at]) => at !== undefined);
    expect([left, stages[1].drops[reason] ?? 0, pool.inUse]).toEqual([
      expected,
      packets.length - expected.length,
      0,
    ]);
  };
  await fc.assert(fc.asyncProperty(traffic, fc.record(fields), property), { numRuns: inline ? 30 : 2 });
});

test("a shaper sends as its test's clock moves, and the rest at the end", async () => {
  const stage = await testStage(shaper({ bitsPerSecond: 8, burstBytes: 200, queuePackets: 2 }));
  await stage.give(...Array(4).fill(new Uint8Array(200)));
  stage.advance(200e9 - 1);
  expect([stage.sent.length, stage.held, stage.dropped[0].reason]).toEqual([1, 2, "queue full"]);
  stage.advance(1);
  expect(stage.sent.length).toBe(2);
  await stage.end();
  expect([stage.sent.length, stage.counters]).toEqual([3, { delayed: 2 }]);
});

test("in a simulation, a shaper paces a burst so that a policer of the same rate drops nothing", async () => {
  const rate = { bitsPerSecond: 3e6, burstBytes: 1000 };
  const burst = defineStage(({ pool, out }) => {
    for (let i = 0; i < 301; i++) out.send(pool.alloc(1000));
    return { packet: (packet) => packet.free() };
  });
  const { stages, timeNs } = await simulation()
    .stage("burst", burst)
    .stage("shaper", shaper(rate))
    .stage("policer", policer(rate))
    .link("burst", "shaper")
    .link("shaper", "policer")
    .link("policer", "burst")
    .run();
  expect([stages[2].sent, timeNs]).toEqual([301, 300 * Math.ceil(8e12 / 3e6)]);
});

test.each([true, false])(
  "on the real clock, no packet leaves early or is lost at the end, with inline: %s",
  async (inline) => {
    const times = [];
    const begin = defineStage(({ out, now }) => ({
      packet(packet) {
        times[0] ??= now();
        out.send(packet);
      },
    }));
    const clock = defineStage(({ now }) => ({
      packet(packet) {
        times.push(now());
        packet.free();
      },
    }));
    await pipeline({ inline })
      .from("gen:count=200,size=125", { rate: 2000 })
      .stage(begin)
      .stage(shaper({ bitsPerSecond: 1e6, burstBytes: 1250 }))
      .stage(clock)
      .run();
    const [start, ...left] = times;
    expect([left.length, left.filter((time, i) => time - start < (i - 9) * 1e6)]).toEqual([200, []]);
  },
);

test("an aborted shaper gives its queue back", async () => {
  const aborting = new AbortController();
  const run = pipeline({ inline: true })
    .from("gen:count=50")
    .stage(shaper({ bitsPerSecond: 1, burstBytes: 64 }))
    .to(() => void setTimeout(() => aborting.abort(), 20))
    .start({ signal: aborting.signal });
  await expect(run.done).rejects.toThrow(/abort/);
  expect(run.progress()[1]).toMatchObject({ sent: 1, drops: { aborted: 49 } });
});

test.each([policer, shaper])("bad options and several workers are refused", async (make) => {
  for (const options of [
    undefined,
    {},
    { bitsPerSecond: "1" },
    { bitsPerSecond: 0 },
    { bitsPerSecond: 9, burstBytes: 0 },
    { bitsPerSecond: 9, queuePackets: -1 },
  ])
    expect(() => make(options)).toThrow(code("ERR_INVALID_ARGUMENT"));
  await expect(testStage(make({ bitsPerSecond: 9 }), { workers: 2 })).rejects.toThrow(/workers must be 1/);
});

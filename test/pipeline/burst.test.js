// Handlers that take whole bursts, and steps that hand bursts on within a thread.
import { Arena, buildFrame, defineStage, FlowTable, Packet, pipeline, Queue, simulation } from "ringway";
import { describe, expect, test, vi } from "vitest";
import { code, run } from "../support/index.js";

const stage = (name) => new URL(`./stages/${name}.js`, import.meta.url);
const upTo = (count) => Array.from({ length: count }, (_, i) => i);
const numberOf = (packet) => packet.getUint32(46);
const COUNT = 20_000;
const SURVIVORS = upTo(COUNT).filter((n) => n % 5 !== 0);

async function collect(built) {
  const got = [];
  const report = await built.to((packet) => void got.push(numberOf(packet))).run();
  expect(report.pool.inUse).toBe(0);
  return { got, report };
}

const inline = (setUp, count = 4) =>
  pipeline({ inline: true }).from(`gen:count=${count}`).stage(defineStage(setUp));

test.each([
  [{ inline: true }, {}],
  [{}, {}],
  [{ ringCapacity: 4 }, { workers: 3, order: "input" }],
])("bursts keep order and counts: %j %j", async (options, placement) => {
  const { got, report } = await collect(
    pipeline(options).from(`gen:count=${COUNT}`).stage(stage("bursty"), placement),
  );
  expect(got).toEqual(SURVIVORS);
  expect(report.stages[1]).toMatchObject({
    received: COUNT,
    sent: 16_000,
    freed: 4000,
    drops: { fifth: 4000 },
  });
});

test.each(["any", "flow", "input"])("sendRest feeds several workers, with order %s", async (order) => {
  const built = pipeline()
    .from(`gen:count=${COUNT},flows=40`)
    .stage(stage("bursty"))
    .stage(stage("probe"), { workers: 3, order });
  const { got, report } = await collect(built);
  expect(order === "input" ? got : got.sort((a, b) => a - b)).toEqual(SURVIVORS);
  const flows = report.results.probe.map((worker) => new Set(worker.flows).size);
  expect(flows.reduce((a, b) => a + b)).toBe(order === "flow" ? 40 : 120);
});

test("gather and a flow table read what the views would, burst after burst", async () => {
  const udp = (src, dst, srcPort) => buildFrame({ ip: { src, dst }, udp: { srcPort, dstPort: 9 } });
  const frames = upTo(1000).map((i) => ({
    data: [udp("10.0.0.1", "10.0.0.2", i), udp("::1", "::2", i), new Uint8Array(60)][
      i % 7 < 5 ? 0 : (i % 7) - 4
    ],
    timestamp: BigInt(i) * 1_000_000_007n,
  }));
  const into = {
    wireLength: new Int32Array(256),
    seconds: new Float64Array(256),
    nanoseconds: new Int32Array(256),
  };
  const flows = new FlowTable(undefined);
  const [got, expected] = [[], []];
  const meter = defineStage(() => ({
    packetBurst(burst) {
      const views = upTo(burst.length).map((i) => burst.at(i));
      for (const [i, packet] of views.entries()) {
        if (i % 5 === 1) packet.clearTimestamp();
        if (i % 5 === 2) packet.wireLength += 100;
        const { wireLength, seconds, nanoseconds, hasTimestamp, ipVersion, srcPort } = packet;
        const key = ipVersion === 0 ? undefined : [packet.src, srcPort];
        if (i % 11 === 3) packet.free();
        expected.push(
          packet.owned
            ? [wireLength, hasTimestamp ? seconds : NaN, nanoseconds, key]
            : [-1, NaN, 0, undefined],
        );
      }
      burst.gather(into);
      flows.prepare(burst);
      for (let i = 0; i < burst.length; i++) {
        const flow = flows.addAt(i)?.describe();
        got.push([
          into.wireLength[i],
          into.seconds[i],
          into.nanoseconds[i],
          flow && [flow.src, flow.srcPort],
        ]);
      }
      burst.gather({});
      for (const seconds of [new Float64Array(burst.length - 1), new Int32Array(256)])
        expect(() => burst.gather({ seconds })).toThrow(code("ERR_INVALID_ARGUMENT"));
      burst.freeRest();
    },
  }));
  await pipeline({ inline: true }).from(frames).stage(meter).run();
  expect([got.length, got]).toEqual([1000, expected]);
  expect(new Set(got.map(([, , , key]) => key?.[0]))).toEqual(new Set(["10.0.0.1", "::1", undefined]));
});

test("each packet has a view of its own, and what is sent singly goes before the rest", async () => {
  const seen = [];
  const { got } = await collect(
    inline(({ out }) => ({
      packetBurst(burst) {
        const views = upTo(burst.length).map((i) => burst.at(i));
        out.send(views[2]);
        views[0].free();
        seen.push(
          upTo(4).map((i) => burst.at(i).owned),
          numberOf(views[3]),
        );
        expect(() => numberOf(burst.at(2))).toThrow(code("ERR_NOT_OWNER"));
        expect(() => burst.at(4)).toThrow(code("ERR_OUT_OF_RANGE"));
        burst.sendRest(out);
        burst.sendRest(out);
        expect(() => views[3].dstPort).toThrow(code("ERR_NOT_OWNER"));
      },
    })),
  );
  expect([got, seen]).toEqual([
    [2, 1, 3],
    [[false, true, false, true], 3],
  ]);
});

test("freeRest frees what is left, and a burst cannot be used after its call", async () => {
  let kept;
  const { got, report } = await collect(
    inline(({ out }) => ({
      packetBurst(burst) {
        out.send((kept = burst).at(1));
        burst.freeRest();
      },
    })),
  );
  expect([got, report.stages[1].freed]).toEqual([[1], 3]);
  for (const use of [() => kept.at(0), () => kept.freeRest()]) expect(use).toThrow(code("ERR_INVALID_STATE"));
});

test("sendRest takes an output of the stage's own making, or one that leads nowhere", async () => {
  let count = 0;
  const report = await inline(({ out }) => ({
    packetBurst: (burst) => burst.sendRest({ ...out, send: (packet) => (count++, out.send(packet)) }),
  })).run();
  expect([count, report.stages[1].drops]).toEqual([4, { unconnected: 4 }]);
});

test("a burst handler also gets the packets of a queue, and runs in a simulation", async () => {
  const lengths = [];
  const counting = (feed) =>
    defineStage((context) => {
      feed(context);
      return { packetBurst: (burst) => (lengths.push(burst.at(0).length), burst.freeRest()) };
    });
  const queued = counting(({ arena, pool, listen }) => {
    const queue = Queue.create(arena, "side");
    queue.push(pool.alloc(9));
    listen(queue);
  });
  await pipeline({ arena: Arena.create() }).from([]).stage(queued).run();
  const looped = counting(({ pool, out }) => out.send(pool.alloc(11)));
  const { pool } = await simulation().stage("a", looped).link("a", "a").run();
  expect([lengths, pool.inUse]).toEqual([[9, 11], 0]);
});

test.each([
  [{ packet() {}, packetBurst() {} }, /only one/],
  [{ async packetBurst() {} }, /cannot be async/],
])("the handlers %o are refused", async (handlers, message) => {
  await expect(inline(() => handlers).run()).rejects.toEqual(code("ERR_LOAD_FAILED", message));
});

test.each(["throw", "exit"])(
  "a burst handler that fails by %s loses one burst, and is restarted",
  async (how) => {
    const { got, report } = await collect(
      pipeline({ onIncident() {} })
        .from(`gen:count=${COUNT}`)
        .stage(stage("bursty"), { options: { failsOn: 1003, how }, restart: {} }),
    );
    const { received, sent, freed, lost, restarts } = report.stages[1];
    expect([received, sent + freed + lost, sent, restarts, report.pool.lost]).toEqual([
      COUNT,
      COUNT,
      got.length,
      1,
      lost,
    ]);
    expect([lost > 0, lost <= 256, got.includes(1003), got.at(-1)]).toEqual([true, true, false, COUNT - 1]);
    expect(got).toEqual([...new Set(got)].sort((a, b) => a - b));
  },
);

describe("steps that share a thread", () => {
  test("have no ring between them, and show their cost and burst size", async () => {
    const run = pipeline({ copies: 1 }).from("gen:").stage(stage("burden")).to("null:").start();
    const { rings, pipelines } = await vi.waitUntil(
      () => {
        const snapshot = run.snapshot();
        return snapshot.pipelines[0].stages.every(({ rate }) => rate > 1e5) && snapshot;
      },
      { timeout: 60_000, interval: 200 },
    );
    await run[Symbol.asyncDispose]();
    expect(rings.map(({ kind }) => kind)).toEqual(["record ring"]);
    for (const { nsPerPacket, meanBurst, busy, rate } of pipelines[0].stages) {
      expect(meanBurst).toBeCloseTo(256, -1.5);
      expect((nsPerPacket * rate) / 1e9).toBeCloseTo(busy, 2);
    }
  });

  test("cannot use a packet that they have sent, by its view or its handle", async () => {
    const errors = [];
    const attempt = (use) => {
      try {
        use();
      } catch (error) {
        errors.push(error.code);
      }
    };
    await collect(
      inline(
        ({ arena, pool, out }) => ({
          packet(packet) {
            const other = new Packet(arena).bind(packet.handle);
            const { send } = out;
            send(packet);
            for (const use of [
              () => packet.dstPort,
              () => other.setUint8(0, 1),
              () => send(other),
              () => pool.free(other.handle),
            ])
              attempt(use);
          },
        }),
        1,
      ),
    );
    expect(errors).toEqual(Array(4).fill("ERR_NOT_OWNER"));
  });

  test("each have their own losses when it dies", async () => {
    const thread = "one";
    const { report } = await pipeline()
      .from("gen:", { thread })
      .stage(stage("flaky"), { thread, options: { holds: 7 } })
      .stage(stage("misbehave"), { thread, options: "exit" })
      .to("null:", { thread })
      .run()
      .catch((error) => error);
    const [source, holding, dying, sink] = report.stages;
    expect([source.lost, holding.lost, sink.lost, dying.sent]).toEqual([0, 7, 0, sink.received]);
    expect([source.received, report.pool.inUse]).toEqual([sink.sent + 7 + dying.lost, 0]);
  });
});

test("a pipeline runs where code may not be made from text", async () => {
  const flag = "--disallow-code-generation-from-strings";
  const script = `import { pipeline } from "ringway";
    const { stages } = await pipeline({ inline: true }).from("gen:count=999").stage(new URL("${stage("burden")}")).to("null:").run();
    console.log(stages[2].sent);`;
  expect(await run(process.execPath, [flag, "--input-type=module", "-e", script])).toMatchObject({
    stdout: "999\n",
  });
});

test("sendRest after a queue's packet was freed leaves the order as it is", async () => {
  const arena = Arena.create();
  Queue.create(arena, "side");
  const built = pipeline({ arena })
    .from("gen:count=200")
    .stage(stage("sidelong"), { workers: 2, order: "input" });
  expect((await collect(built)).got).toEqual(upTo(200));
});

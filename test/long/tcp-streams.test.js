import { writeFileSync } from "node:fs";
import fc from "fast-check";
import {
  buildFrame,
  defineStage,
  ipReassembler,
  Packet,
  pipeline,
  simulation,
  TcpChunk,
  TcpFlag,
  tcpReassembler,
  testStage,
} from "ringway";
import { describe, expect, test } from "vitest";
import { pcap } from "../support/captures.js";
import { pattern } from "../support/frames.js";
import { code, hasTool, REAL_CAPTURES, run, scratch, tshark } from "../support/index.js";
import { joinChunks } from "../support/streams.js";

const { Syn, Ack, Fin, Rst } = TcpFlag;
const path = scratch();

/** Frames from the client, or with `back` from the server. Without `ack` they acknowledge nothing. */
function segment(seq, payload = "", { flags = 0, ack, back = false, port = 4000 } = {}) {
  const hosts = port % 2 === 0 ? ["10.0.0.1", "10.0.0.2"] : ["2001:db8::1", "2001:db8::2"];
  const [[src, dst], [srcPort, dstPort]] = [hosts, [port, 7000]].map((pair) =>
    back ? pair.reverse() : pair,
  );
  const tcp = {
    srcPort,
    dstPort,
    seq: seq >>> 0,
    ack: ack >>> 0,
    flags: flags | (ack === undefined ? 0 : Ack),
  };
  return Buffer.from(buildFrame({ ip: { src, dst }, tcp, payload }));
}

/** The client's chunks since the last call: text, a gap's length, or the end in brackets. */
const news = (stage) =>
  stage.messages
    .splice(0)
    .filter(({ fromClient }) => fromClient)
    .map(({ data, missing, end }) => missing || (end ? `[${end}]` : Buffer.from(data).toString()));

async function opened(options) {
  const stage = await testStage(tcpReassembler(options));
  await stage.give(segment(99, "", { flags: Syn }));
  return stage;
}

async function chunksOf(built) {
  const chunks = [];
  const report = await built.to((chunk) => void chunks.push(chunk), { record: TcpChunk }).run();
  expect([report.pool.inUse, report.messages?.inUse ?? 0]).toEqual([0, 0]);
  return { chunks, ...report.stages.find(({ name }) => name === "tcp") };
}

describe("against a model", () => {
  const size = fc.oneof(fc.nat(20), fc.nat(1500), fc.nat(5000));
  const piece = fc.record({
    back: fc.boolean(),
    offset: fc.oneof(fc.nat(30), fc.nat(9000), fc.constantFrom(1791, 1792, 3584)),
    size,
    version: fc.nat(1),
    ack: fc.option(fc.nat(9000), { nil: undefined, freq: 2 }),
    cut: fc.oneof({ arbitrary: fc.constant(0), weight: 8 }, { arbitrary: size, weight: 1 }),
  });
  const isn = fc.oneof(
    fc.nat(),
    ...[2 ** 31, 2 ** 32].map((edge) => fc.nat(9000).map((less) => edge - less)),
  );
  const connection = fc.record({
    isns: fc.tuple(isn, isn),
    pieces: fc.array(piece, { maxLength: 30, size: "max" }),
  });

  /** Byte by byte: the first account stays, and a hole is given up once the peer has acknowledged what lies behind it. */
  function model(pieces) {
    const sides = [[], []];
    const counts = { repeated: 0 };
    for (const { back, offset, size, version, ack, cut } of pieces) {
      const [own, peer] = back ? sides.toReversed() : sides;
      for (let at = 0, behind = 0; ack !== undefined && at < peer.length; at++) {
        for (behind = Math.max(behind, at); behind < peer.length && !(peer[behind] >= 0);) behind++;
        if (ack > behind || ack >= peer.length) peer[at] ??= -1;
      }
      if (size > 0) own.length = Math.max(own.length, offset + size);
      pattern(Math.max(size - cut, 0), version + offset).forEach((byte, i) => {
        if (own[offset + i] !== undefined) counts.repeated++;
        own[offset + i] ??= byte;
      });
    }
    return { sides: sides.map((side) => Array.from(side, (byte) => byte ?? -1)), ...counts };
  }

  function framesOf({ isns, pieces }, port) {
    const handshake = [
      segment(isns[0] - 1, "", { flags: Syn, port }),
      segment(isns[1] - 1, "", { flags: Syn, ack: isns[0], back: true, port }),
    ];
    const frames = pieces.map(({ back, offset, size, version, ack, cut }) => {
      const [own, peer] = back ? isns.toReversed() : isns;
      const frame = segment(own + offset, pattern(size, version + offset), {
        back,
        port,
        ack: ack === undefined ? undefined : peer + ack,
      });
      return { data: frame.subarray(0, frame.length - Math.min(cut, size)), wireLength: frame.length };
    });
    return [...handshake, ...frames];
  }

  test.each([
    ["inline", { inline: true }, {}, 12],
    ["on two workers", {}, { workers: 2, order: "flow" }, 1],
    ["on two workers and capture time", { clock: "capture" }, { workers: 2, order: "flow" }, 1],
  ])(
    "streams are right under reordering, loss, overlap, cuts and wrapping, %s",
    async (_, options, placement, numRuns) => {
      const property = async (connections) => {
        const frames = connections
          .flatMap((each, i) => framesOf(each, 4000 + i).map((frame, turn) => [turn, frame]))
          .sort(([a], [b]) => a - b)
          .map(([, frame]) => frame);
        const { chunks, counters } = await chunksOf(
          pipeline(options).from(frames).stage(tcpReassembler(), placement),
        );
        const streams = joinChunks(chunks);
        const models = connections.map(({ pieces }) => model(pieces));
        expect(streams.length).toBe(2 * connections.length);
        for (const { name, fromClient, bytes } of streams) {
          const expected = models[/:(4\d{3})\b/.exec(name)[1] - 4000].sides[fromClient ? 0 : 1];
          expect([bytes.length, bytes.findIndex((byte, i) => byte !== expected[i])]).toEqual([
            expected.length,
            -1,
          ]);
        }
        const all = streams.flatMap(({ bytes }) => bytes);
        expect(counters).toMatchObject({
          "stream bytes": all.filter((byte) => byte >= 0).length,
          "missing bytes": all.filter((byte) => byte < 0).length,
          "repeated bytes": models.reduce((sum, { repeated }) => sum + repeated, 0),
        });
      };
      await fc.assert(fc.asyncProperty(fc.array(connection, { minLength: 25, maxLength: 25 }), property), {
        numRuns,
        endOnFailure: true,
      });
    },
  );

  test("offsets go on beyond 4 GiB", async () => {
    const stage = await opened({ maxBytes: 0 });
    for (let i = 1; i <= 5; i++) await stage.give(segment(100 + i * 2 ** 30, "x"));
    expect(stage.messages.at(-1)).toMatchObject({ offset: 5 * 2 ** 30, data: Uint8Array.of(120) });
  });
});

describe.skipIf(!hasTool("tshark"))("against tshark", () => {
  /** What each side of each connection has sent, in hexadecimal, with a gap as its length in brackets. */
  async function followed(file) {
    const numbers = new Set((await tshark(file, ["tcp.stream"])).flat().filter(Boolean));
    if (numbers.size === 0) return [];
    const { stdout } = await run("tshark", [
      "-qnr",
      file,
      ...[...numbers].flatMap((n) => ["-z", `follow,tcp,raw,${n}`]),
    ]);
    return stdout
      .split("Follow: ")
      .slice(1)
      .flatMap((part) => {
        const nodes = [...part.matchAll(/^Node \d: (.*)$/gm)].map(([, node]) => node.replace(/[[\]]/g, ""));
        const sides = ["", ""];
        for (const [, indent, hex] of part.matchAll(/^(\t?)([0-9a-f]+)$/gm)) {
          const gap = /^\[(\d+) bytes missing in capture file\]/.exec(
            Buffer.from(hex, "hex").toString("latin1"),
          );
          sides[indent.length] += gap ? `[${gap[1]}]` : hex;
        }
        return [`${nodes.join(" ")} ${sides[0]}`, `${nodes.toReversed().join(" ")} ${sides[1]}`].filter(
          (_, i) => sides[i],
        );
      });
  }

  /** tshark follows TCP through fragments and tunnels. */
  async function ours(file) {
    const whole = pipeline({ inline: true, clock: "capture" }).from(file).stage(ipReassembler());
    const { chunks } = await chunksOf(
      whole.map((packet) => void packet.decapsulateAll()).stage(tcpReassembler()),
    );
    const text = (bytes) =>
      bytes
        .map((byte) => (byte < 0 ? "-" : byte.toString(16).padStart(2, "0")))
        .join("")
        .replace(/-+/g, ({ length }) => `[${length}]`);
    return joinChunks(chunks)
      .filter(({ length }) => length > 0)
      .map(({ name, bytes }) => `${name} ${text(bytes)}`);
  }

  test("a capture with reordering, a retransmission, a gap and wrapping numbers", async () => {
    const base = 2 ** 32 - 8;
    const file = path("made.pcap");
    writeFileSync(
      file,
      pcap([
        segment(base - 1, "", { flags: Syn }),
        segment(499, "", { flags: Syn, ack: base, back: true }),
        ...[
          [5, "fghij"],
          [0, "abcde"],
          [8, "ijklm"],
          [20, "uvw"],
        ].map(([at, text]) => segment(base + at, text, { ack: 500 })),
        segment(500, "ok", { ack: base + 23, back: true }),
      ]),
    );
    const expected = (await followed(file)).sort();
    expect(expected[0]).toContain("6d[7]75");
    expect((await ours(file)).sort()).toEqual(expected);
  });

  test.for(REAL_CAPTURES.filter(({ name }) => name.startsWith("traffic")))(
    "$name",
    async ({ path: file }) => {
      const streams = (await ours(file)).sort();
      const expected = (await followed(file)).sort();
      const brief = (list, others) =>
        list
          .filter((each) => !others.includes(each))
          .map((each) => each.replace(/[0-9a-f]{20,}/g, ({ length }) => `<${length / 2}>`));
      expect(brief(streams, expected)).toEqual(brief(expected, streams));
      expect(streams.join() === expected.join()).toBe(true);
    },
  );
});

describe("a hole", () => {
  test("is given up when the peer acknowledges what lies behind it, and not before", async () => {
    const stage = await opened();
    await stage.give(segment(103, "def"), segment(0, "", { ack: 103, back: true }));
    expect(news(stage)).toEqual([]);
    await stage.give(segment(0, "", { ack: 106, back: true }), segment(100, "abc"));
    expect([news(stage), stage.counters["repeated bytes"]]).toEqual([[3, "def"], 3]);
  });

  test("is given up after waitNs, and a later one waits on", async () => {
    const stage = await opened({ waitNs: 8e9 });
    await stage.give(segment(101, "b"), segment(103, "d"));
    stage.advance(8e9 - 1);
    expect(news(stage)).toEqual([]);
    stage.advance(1);
    await stage.give(segment(102, "c"));
    expect(news(stage)).toEqual([1, "b", "c", "d"]);
  });

  test("is given up when memory is short, in the stream that has waited longest", async () => {
    const stage = await opened({ maxBytes: 3 * 3584 });
    await stage.give(segment(101, "old"), segment(0, "", { flags: Syn, port: 4002 }));
    for (const at of [2000, 4000]) await stage.give(segment(at, "new", { port: 4002 }));
    expect(news(stage)).toEqual([]);
    await stage.give(segment(6000, "new", { port: 4002 }));
    expect([news(stage), stage.held]).toEqual([[1, "old"], 0]);
  });

  test("keeps the first account of the bytes behind it, and counts those that differ", async () => {
    const stage = await opened();
    await stage.give(segment(102, "cd"), segment(100, "abXde"));
    expect([news(stage), stage.counters["conflicting bytes"]]).toEqual([["abcde"], 1]);
  });
});

describe("a stream ends", () => {
  test("at its FIN, once the bytes before that have come", async () => {
    const stage = await opened();
    await stage.give(segment(102, "c", { flags: Fin }), segment(103, "beyond"), segment(100, "ab"));
    await stage.give(segment(0, "", { flags: Fin, back: true }), segment(102, "c", { flags: Fin }));
    await stage.end();
    expect(news(stage)).toEqual(["ab", "c", "[fin]"]);
    expect(stage.counters).toMatchObject({ connections: 1, "stray bytes": 6, "repeated bytes": 1 });
  });

  test("soon after a reset, unless the sender of that goes on", async () => {
    const stage = await opened();
    await stage.give(segment(100, "", { flags: Rst }), segment(100, "a"));
    stage.advance(10e9);
    await stage.give(segment(102, "", { flags: Rst }), segment(101, "b"));
    stage.advance(3e9);
    expect(news(stage)).toEqual(["a", "b", "[reset]"]);
  });

  test("when it is idle, when its ports are used again, when it is evicted, and with the input", async () => {
    const stage = await opened({ maxConnections: 1 });
    stage.advance(301e9);
    await stage.give(segment(5, "a"), segment(77, "b", { flags: Syn }), segment(77, "b", { flags: Syn }));
    await stage.give(segment(0, "c", { port: 4001 }), segment(3, "d", { port: 4001 }));
    await stage.end();
    expect(joinChunks(stage.messages).length).toBe(8);
    expect(news(stage)).toEqual(["[idle]", "a", "[reused]", "b", "[evicted]", "c", 2, "d", "[stopped]"]);
    expect(stage.counters).toMatchObject({ connections: 4, "evicted connections": 1 });
  });
});

test("a chunk tells its connection and time, and an answer to a SYN tells the client", async () => {
  const stage = await testStage(tcpReassembler(), { worker: 1, workers: 2 });
  await stage.give(segment(7, "", { flags: Syn, ack: 50, back: true, port: 4001 }));
  await stage.give({ data: segment(50, "a", { port: 4001 }), timestamp: 5_000_000_007n });
  expect(stage.messages).toEqual([
    {
      ...{
        connection: 1,
        fromClient: true,
        src: "2001:db8::1",
        srcPort: 4001,
        dst: "2001:db8::2",
        dstPort: 7000,
      },
      ...{ seconds: 5, nanoseconds: 7, offset: 0, missing: 0, data: Uint8Array.of(97), end: "" },
    },
  ]);
});

test("what is of no use is dropped with its reason, and bad options are refused", async () => {
  const stage = await opened();
  const fragment = segment(100, "a");
  fragment[20] |= 0x20;
  await stage.give(Buffer.alloc(60), fragment, segment(100).subarray(0, 40), segment(2 ** 31, "a"));
  await stage.give(segment(0, "", { flags: Rst, port: 4002 }));
  expect(stage.dropped.map(({ reason }) => reason)).toEqual([
    "not TCP",
    "fragment",
    "IP length exceeds frame",
    "out of window",
    "no connection",
  ]);
  for (const options of [
    { maxBytes: -1 },
    { maxConnections: 0 },
    { idleNs: NaN },
    { waitNs: 5 },
    { wait: 1e9 },
  ])
    expect(() => tcpReassembler(options)).toThrow(code("ERR_INVALID_ARGUMENT", Object.keys(options)[0]));
});

test("in a simulation, a link's jitter is undone, and the run ends by itself", async () => {
  const data = pattern(50_000);
  const sender = defineStage(({ arena, pool, out, timers }) => {
    const send = (frame) => {
      const packet = new Packet(arena).bind(pool.alloc(frame.length));
      packet.copyIn(0, frame);
      out.send(packet);
    };
    send(segment(-1, "", { flags: Syn }));
    timers.set(timers.alloc(), 1e9);
    return {
      timeout() {
        for (let at = 0; at < data.length; at += 500) send(segment(at, data.subarray(at, at + 500)));
      },
    };
  });
  const chunks = [];
  const reader = defineStage(TcpChunk, () => ({
    message(chunk) {
      chunks.push(chunk.toJSON());
      chunk.free();
    },
  }));
  await simulation()
    .stage("sender", sender)
    .stage("tcp", tcpReassembler())
    .stage("reader", reader)
    .link("sender", "tcp", { jitterNs: 1e6 })
    .link("tcp", "reader")
    .run();
  expect(joinChunks(chunks)[0]).toMatchObject({ bytes: [...data], end: "idle" });
});

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { describe, expect, onTestFinished, test } from "vitest";
import { readAll } from "../support/captures.js";
import { CAN_SIGNAL, CLI, launch, ringway, ROOT, scratch } from "../support/index.js";

const path = scratch();
const NUMBER = "test/cli/stages/number.js";
const SOURCE = "gen:count=6000,flows=40";
const countsIn = (stderr) => [...stderr.matchAll(/result: { count: (\d+) }/g)].map(([, n]) => Number(n));

function moduleOf(name, body) {
  const file = path(`${name}.mjs`);
  writeFileSync(file, `import * as ringway from "${pathToFileURL(`${ROOT}dist/index.js`)}";\n${body}`);
  return file;
}

test("stateful stages get their own options, and give the same output and summary with any --workers", async () => {
  const stages = ["--stage", NUMBER, "--options", '{"nth":3,"at":56}', "--stage", NUMBER];
  const files = [path("0.pcap"), path("2.pcap"), "null:"];
  for (const [i, file] of files.entries()) {
    const { status, stderr } = await ringway(["forward", SOURCE, file, ...stages, "--workers", i && 2]);
    expect([status, ...stderr.split("\n")]).toEqual([
      0,
      expect.stringContaining("forwarded 4,000 packets"),
      "number: 6,000 packets in, 4,000 out, 2,000 dropped (nth), bytes seen: 384,000",
      "number: result: { count: 6000 }",
      "number-2: 4,000 packets in, 4,000 out, bytes seen: 256,000",
      "number-2: result: { count: 4000 }",
      "",
    ]);
  }
  const { packets } = await readAll(files[0], { look: (each) => [each.getUint32(56), each.getUint32(60)] });
  expect(packets).toEqual(Array.from({ length: 4000 }, (_, i) => [i + (i >> 1) + 1, i + 1]));
  expect(readFileSync(files[1]).equals(readFileSync(files[0]))).toBe(true);
});

test.each([
  ["input", () => 0],
  ["flow", (packet) => packet.flowHash],
  ["key", (packet) => packet.srcPort],
])("--order %s runs a stage on every worker, and keeps that order", async (order, groupOf) => {
  const file = path("out.pcap");
  const args = [SOURCE, file, "--stage", NUMBER, "--order", order, "--workers", 2];
  const [first, second] = countsIn((await ringway(["forward", ...args])).stderr);
  expect([first + second, Math.min(first, second) > 0]).toEqual([6000, true]);
  const grouped = async (name) => {
    const { packets } = await readAll(name, { look: (packet) => [groupOf(packet), packet.getUint32(46)] });
    return packets.sort(([a], [b]) => a - b).join();
  };
  expect(await grouped(file)).toBe(await grouped(SOURCE));
});

test("stages that all allow it run in copies", async () => {
  const args = [SOURCE, "null:", "--stage", NUMBER, "--order", "any", "--workers", 2];
  const { stderr } = await ringway(["forward", ...args]);
  expect(countsIn(stderr).reduce((a, b) => a + b)).toBe(6000);
  expect(countsIn(stderr)).toHaveLength(2);
});

test("--clock capture polices a capture by its timestamps", async () => {
  const stage = moduleOf(
    "limit",
    "export default ringway.policer({ bitsPerSecond: 51.2e6, burstBytes: 64 });",
  );
  const { stderr } = await ringway(["forward", SOURCE, "null:", "--stage", stage, "--clock", "capture"]);
  expect(stderr).toContain("limit: 6,000 packets in, 600 out, 5,400 dropped (over rate)");
});

describe("--both-ways", () => {
  async function bound() {
    const socket = createSocket("udp4").bind(0, "127.0.0.1");
    await once(socket, "listening");
    return socket;
  }

  /** A socket, and the port with which the command reaches it. */
  async function side() {
    const [socket, spare] = [await bound(), await bound()];
    const { port } = spare.address();
    onTestFinished(() => void socket.close());
    const name = `udp://127.0.0.1:${socket.address().port}?local=127.0.0.1:${port}`;
    return { socket, name, spare, send: () => socket.send(Buffer.alloc(64), port, "127.0.0.1") };
  }

  test.runIf(CAN_SIGNAL).each([
    [[], [1, 1, 2, 2], /^number: 2 packets in.*^number \(back\): 2 packets in/ms],
    [["--shared"], [1, 2, 3, 4], /\nnumber: 4 packets in.*\n.*\n.*used/],
    [["--shared", "--workers", "1"], [1, 2, 3, 4], /^forwarded 2 .*^forwarded back 2 /ms],
  ])("with %j numbers packets that alternate as %j", async (flags, expected, summary) => {
    const [left, right] = [await side(), await side()];
    for (const { spare } of [left, right]) await new Promise((resolve) => spare.close(resolve));
    const ready = moduleOf(
      "ready",
      `export default ringway.defineStage(({ out, timers, log }) => {
      timers.set(timers.alloc(), 0);
      return { packet: out.send, timeout: () => log("running") };
    });`,
    );
    const args = [left.name, right.name, "--both-ways", "--stage", ready, "--stage", NUMBER, ...flags];
    const { child, done } = launch(process.execPath, [CLI, "forward", ...args]);
    onTestFinished(() => void child.kill("SIGKILL"));
    await once(child.stderr, "data");
    const numbers = [];
    for (const [from, to] of [
      [left, right],
      [right, left],
      [left, right],
      [right, left],
    ]) {
      from.send();
      numbers.push((await once(to.socket, "message"))[0].readUInt32BE(60));
    }
    child.kill("SIGINT");
    expect([numbers, (await done).stderr]).toEqual([expected, expect.stringMatching(summary)]);
  });
});

test("a stage's words stay text in the summary", async () => {
  const stage = moduleOf(
    "odd",
    `export default ringway.defineStage(({ drop, counter, log }) => ({
    packet: (packet) => drop(packet, "\\x1b[1m"),
    end: () => void (counter("\\x1b[2m"), log("\\x1b[3m")),
  }));`,
  );
  const { stderr } = await ringway(["forward", "gen:count=1", "null:", "--stage", stage]);
  expect([stderr.includes("\x1b"), stderr.match(/\\(u00|x)1b/g).length]).toEqual([false, 3]);
});

test("mistakes are named, and leave the sink as it was", async () => {
  const sink = path("kept.pcap");
  writeFileSync(sink, "kept");
  const cases = [
    [["--stage", "absent.js"], 1, "absent.js: is no file"],
    [["--stage", moduleOf("plain", "export default {};")], 1, "must be the result of defineStage()"],
    [["--stage", moduleOf("broken", "export default (;")], 1, "broken: cannot be loaded"],
    [["--options", "{}", "--stage", NUMBER], 2, "must follow a --stage"],
    [["--stage", NUMBER, "--options", "{}", "--options", "{}"], 2, "given once"],
    [["--stage", NUMBER, "--options", "{nth"], 2, "must be JSON"],
    [["--stage", NUMBER, "--order", "best"], 2, "one of input, flow, key, any"],
    [["--stage", NUMBER, "--shared"], 2, "is for --both-ways"],
  ];
  for (const [args, status, words] of cases)
    expect(await ringway(["forward", SOURCE, sink, ...args])).toMatchObject({
      status,
      stderr: expect.stringContaining(words),
    });
  expect(readFileSync(sink, "utf8")).toBe("kept");
  const thrown = await ringway(["forward", SOURCE, "null:", "--stage", NUMBER, "--options", '{"at":99}']);
  expect(thrown).toMatchObject({ status: 1, stderr: expect.stringMatching(/^ringway: number: .*\n$/) });
});

// How the command behaves as a process: usage, errors, signals, closed streams and terminals.
import { once } from "node:events";
import { closeSync, existsSync, openSync, statSync, writeFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { pcap, readAll } from "../support/captures.js";
import * as f from "../support/frames.js";
import { CAN_SIGNAL, CLI, hasTool, launch, ringway, run, scratch } from "../support/index.js";

const path = scratch();
const start = (args, options) => launch(process.execPath, [CLI, ...args.map(String)], options);

test.each([
  [[]],
  [["flow", "x"]],
  [["flows"]],
  [["flows", "a", "b"]],
  [["forward", "gen:"]],
  [["flows", "gen:", "--workers", "-1"]],
  [["flows", "gen:", "--workers", "65"]],
  [["flows", "gen:", "--format", "xml"]],
  [["flows", "gen:cont=1"]],
])("%j is wrong usage", async (args) => {
  expect(await ringway(args)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringMatching(/\w/) });
});

test("help and version succeed", async () => {
  expect(await ringway(["--help"])).toMatchObject({ status: 0, stdout: expect.stringContaining("gen:") });
  expect(await ringway(["--version"])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/),
  });
});

test("a file's name cannot drive the terminal", async () => {
  expect((await ringway(["flows", "a\x1b[2Jb\n"])).stderr).toBe(
    "ringway: a\\u001b[2Jb\\u000a: cannot open: no such file or directory\n",
  );
});

describe.each([0, 2])("with %i workers", (workers) => {
  const option = ["--workers", workers];

  test.each([
    ["a missing file", undefined, "cannot open: no such file or directory"],
    ["no capture", "just some text", "is not a pcap or pcapng capture"],
    [
      "an absurd length",
      pcap([{ data: f.pattern(9), claimed: 2 ** 30 }]),
      "is damaged at byte 24: a record claims a length of 1073741824 bytes, and the limit is 262144",
    ],
  ])("%s is refused in one line", async (_name, content, reason) => {
    const file = path("bad.pcap");
    if (content) writeFileSync(file, content);
    expect(await ringway(["flows", file, ...option])).toMatchObject({
      status: 1,
      stdout: "",
      stderr: `ringway: ${file}: ${reason}\n`,
    });
  });

  test.each([[["flows", "gen:count=100000,flows=50000"]], [["forward", "gen:", "-"]]])(
    "%j is quiet when stdout closes",
    async (args) => {
      const { child, done } = start([...args, ...option]);
      await once(child.stdout, "data");
      child.stdout.destroy();
      expect(await done).toMatchObject({ status: 0, stderr: "" });
    },
  );

  test.runIf(CAN_SIGNAL)("Ctrl-C drains, and leaves a valid file", async () => {
    const file = path("interrupted.pcap");
    const { child, done } = start(["forward", "gen:size=1000", file, ...option]);
    await vi.waitUntil(() => existsSync(file) && statSync(file).size > 0, { timeout: 60_000, interval: 2 });
    child.kill("SIGINT");
    const { status, stderr } = await done;
    const { packets, error } = await readAll(file, { look: () => 0 });
    expect([status, error]).toEqual([130, undefined]);
    expect(stderr).toContain(`forwarded ${packets.length.toLocaleString("en-US")} packets`);
  });

  test.runIf(CAN_SIGNAL)(
    "packets from a pipe that has gone silent are passed on, and Ctrl-C still stops",
    async () => {
      const { child, done } = start(["forward", "-", "-", ...option], { input: null });
      const capture = pcap([f.numbered(1)], { magic: 0xa1b23c4d });
      child.stdin.write(capture);
      await once(child.stdout, "data");
      child.kill("SIGINT");
      expect(await done).toMatchObject({ status: 130, bytes: capture });
    },
  );

  test("--seconds ends a run whose stdin stays open and never sends a header", async () => {
    const { done } = start(["flows", "-", "--seconds", 0.1, ...option], { input: null });
    expect(await done).toMatchObject({ status: 0, stderr: expect.stringContaining("0 packets") });
  });

  test.runIf(CAN_SIGNAL)("Ctrl-C stops while nobody reads stdout", async () => {
    const { child, done } = start(["forward", "gen:", "-", ...option]);
    await once(child.stdout, "data");
    child.stdout.pause();
    child.kill("SIGINT");
    await once(child, "exit");
    child.stdout.resume();
    expect((await done).status).toBe(130);
  });
});

test.skipIf(!existsSync("/dev/full"))("rows that do not fit on the disk are an error", async () => {
  const full = openSync("/dev/full", "w");
  const result = await ringway(["flows", "gen:count=5"], { stdio: ["ignore", full, "pipe"] });
  closeSync(full);
  expect(result).toMatchObject({
    status: 1,
    stderr: "ringway: stdout: cannot write: no space left on device\n",
  });
});

test.skipIf(process.platform !== "linux" || !hasTool("script"))(
  "a terminal gets a progress line, and never a capture",
  async () => {
    const onTerminal = (args) =>
      run("script", ["-qec", `"${process.execPath}" "${CLI}" ${args}`, "/dev/null"], {
        env: { ...process.env, TERM: "xterm" },
      });
    const lines = (await onTerminal("forward gen:seconds=1 null:")).stdout.split("\r\x1b[K");
    expect(lines.slice(1, -1)).toContainEqual(expect.stringMatching(/^[\d,]+ packets, .*pps/));
    expect(lines.at(-1)).toMatch(/^forwarded/);
    expect(await onTerminal("forward gen: -")).toMatchObject({
      status: 1,
      stdout: expect.stringContaining("is a terminal"),
    });
  },
);

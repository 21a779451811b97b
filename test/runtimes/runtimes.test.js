// Bun and Deno. `npm run test:runtimes` installs both and runs this file, which any other run skips.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { CLI, launch, ringway, ROOT, scratch } from "../support/index.js";
import { QUICK, THREADED } from "./scenarios.js";

const BIN = join(ROOT, "build/runtimes/node_modules/.bin");
const RUNTIMES = { Bun: [join(BIN, "bun")], Deno: [join(BIN, "deno"), "run", "--allow-all"] };
/** Neither is to look for updates, or report a crash to its makers. */
const env = { ...process.env, NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1" };
const path = scratch();

for (const [name, [command, ...flags]] of Object.entries(RUNTIMES)) {
  const start = (args, options) => launch(command, [...flags, ...args.map(String)], { env, ...options });
  const run = (...args) => start(args).done;
  const jsonOf = ({ status, stdout, stderr }) => {
    expect(status, stderr).toBe(0);
    return stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  };

  describe.skipIf(import.meta.env.MODE !== "runtimes").concurrent(name, () => {
    const capture = path("traffic.pcap");
    beforeAll(() => ringway(["forward", "gen:count=20000,flows=3", capture]));

    test("passes every scenario, and then exits", async () => {
      const result = await run("test/runtimes/main.js");
      expect(jsonOf(result)).toEqual(Object.keys({ ...QUICK, ...THREADED }).map((each) => [each, "passed"]));
      // Deno prints a worker's uncaught error even if its parent listens for it, and one scenario has such a worker.
      expect(result.stderr.replace(/^error: Uncaught .*on purpose\n( .*\n)*/, "")).toBe("");
    });

    test("restarts a stage that hangs for good, or says why it cannot", async () => {
      const { status, stdout } = await run("test/runtimes/stuck.js");
      expect(stdout).toMatch(name === "Bun" ? /^1 restart/ : /^ERR_UNSUPPORTED: .*Deno cannot terminate/);
      expect(status).toBe(0);
    });

    test.each(["rings", "timer"])("passes the stress test of %s", async (subject) => {
      const [options, outcome] = {
        rings: [
          { kind: "events", writers: 2, readers: 2, start: 2 ** 32 - 5000, count: 20_000 },
          { once: 40_000, disorders: 0, damaged: 0, leaked: 0 },
        ],
        timer: [
          { clock: "monotonic", events: 10_000 },
          { once: 40_000, stuck: 0, early: 0, leaked: 0 },
        ],
      }[subject];
      expect(jsonOf(await run(`test/${subject}/stress.js`, JSON.stringify(options)))).toMatchObject([
        outcome,
      ]);
    });

    test("counts the flows on stdin as Node does", async () => {
      const args = ["flows", "-", "--workers", 2, "--format", "jsonl"];
      const options = { input: readFileSync(capture) };
      const flows = jsonOf(await start([CLI, ...args], options).done);
      expect(flows).toHaveLength(3);
      expect(flows).toEqual(jsonOf(await ringway(args, options)));
    });

    test("ends after --seconds although stdin stays open", async () => {
      const { child, done } = start([CLI, "flows", "-", "--seconds", 0.2], { input: null });
      child.stdin.write(readFileSync(capture).subarray(0, 24));
      expect(await done.finally(() => child.stdin.end())).toMatchObject({ status: 0 });
    });

    test("copies a capture through a named FIFO to stdout", async () => {
      const fifo = path("fifo");
      execFileSync("mkfifo", [fifo]);
      const [writer, reader] = await Promise.all([
        run(CLI, "forward", capture, fifo),
        run(CLI, "forward", fifo, "-"),
      ]);
      expect([writer.status, reader.status], writer.stderr + reader.stderr).toEqual([0, 0]);
      expect(reader.bytes.equals(readFileSync(capture))).toBe(true);
    });

    test.runIf(name === "Deno")("refuses --profile by name", async () => {
      const { status, stderr } = await run(
        CLI,
        "bench",
        "dist/cli/bench/pass-stage.js",
        "--profile",
        path("p"),
      );
      expect([status, stderr]).toEqual([1, expect.stringMatching(/--profile: does not work in Deno/)]);
    });

    test("measures a stage's latency across threads", async () => {
      const args = [
        "bench",
        "dist/cli/bench/pass-stage.js",
        "--sizes",
        64,
        "--seconds",
        0.1,
        "--format",
        "jsonl",
      ];
      const [row] = jsonOf(await run(CLI, ...args));
      expect(row.samples).toBeGreaterThan(0);
      const [times] = jsonOf(await run("test/runtimes/bench-clock.js"));
      expect(times).toEqual(times.toSorted((a, b) => a - b));
    });
  });
}

import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test, vi } from "vitest";
import { CLI, hasTool, launch, ringway, scratch } from "../support/index.js";

const path = scratch();

/** Runs until `pattern` has been printed, and then sends Ctrl-C. */
async function until(pattern, command, args, interrupt) {
  const { child, done } = launch(command, args, { input: null, env: { ...process.env, TERM: "xterm" } });
  let text = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (text += chunk));
  await vi.waitUntil(() => pattern.test(text), { timeout: 60_000 }).finally(() => interrupt(child));
  await done;
  return text;
}

test("--watch points to the bottleneck, in plain frames where there is no terminal", async () => {
  const text = await until(
    /bottleneck: gen:\n/,
    process.execPath,
    [CLI, "forward", "gen:", "null:", "--watch"],
    (child) => child.kill("SIGINT"),
  );
  expect(text).toMatch(
    /^ {2}step +rate +busy +input waiting\n> gen: +[\d.]+ \w?pps +#+\.* +\d+%\n {2}null: /m,
  );
  expect(text).toMatch(/^pool: \d+ of \d+ packets in use$/m);
  expect(text).toMatch(/^gen: takes [\d.]+ ns a packet, in bursts of [\d.]+$/m);
  expect(text).not.toContain("\x1b");
});

test.skipIf(!hasTool("script") || process.platform !== "linux")(
  "on a terminal, each frame is drawn over the last",
  async () => {
    const command = `exec '${process.execPath}' '${CLI}' flows loop:quiet --watch`;
    const text = await until(/(no bottleneck[^]*){2}/, "script", ["-qec", command, "/dev/null"], (child) =>
      child.stdin.end("\x03"),
    );
    expect(text).toContain("waiting for input\r\n\x1b[5A\r\x1b[J");
  },
);

test("--metrics leaves the final counts, and replaces nothing but metrics", async () => {
  const file = path("ringway.prom");
  for (const count of [1000, 2000]) {
    expect((await ringway(["forward", `gen:count=${count}`, "null:", "--metrics", file])).status).toBe(0);
    expect(readFileSync(file, "utf8")).toContain(
      `ringway_stage_sent_packets_total{pipeline="pipeline",stage="null:",kind="sink"} ${count}\n`,
    );
  }
  expect(readdirSync(dirname(file))).toHaveLength(1);
  writeFileSync(file, "notes");
  expect(await ringway(["flows", "gen:count=1", "--metrics", file])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("only a file of metrics"),
  });
  expect(readFileSync(file, "utf8")).toBe("notes");
  expect(await ringway(["flows", "gen:count=1", "--metrics", `${file}-none/x`])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/x: cannot write: no such file/),
  });
});

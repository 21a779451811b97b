import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Arena } from "ringway";
import { afterAll, expect } from "vitest";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = join(ROOT, "dist/cli/main.js");

export const IS_WINDOWS = process.platform === "win32";
/** Whether test/emulated runs this. Native programs of other packages, such as esbuild, are then for the wrong platform. */
export const IS_EMULATED = process.env.RINGWAY_EMULATED !== undefined;
/** On Windows, `child.kill` ends a process at once, whichever signal it names. */
export const CAN_SIGNAL = !IS_WINDOWS;

export const smallArena = (mebibytes = 16) => Arena.create({ size: mebibytes << 20 });

/** Matches an error by its code, for `toThrow`. */
export const code = (name, message) =>
  expect.objectContaining({ code: name, ...(message && { message: expect.stringMatching(message) }) });

export const hasTool = (name) => spawnSync("sh", ["-c", `command -v ${name}`]).status === 0;

/** Returns a function that gives fresh paths in a folder that is removed after the file's tests. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "ringway-"));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  let count = 0;
  return (name) => join(folder, `${count++}-${name}`);
}

/** Starts a process. `done` resolves to its status and output. */
export function launch(command, args, { input, ...options } = {}) {
  // With NODE_EXTRA_CA_CERTS, Node parses every root certificate as it starts, at three times the cost.
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  const child = spawn(command, args, { cwd: ROOT, env, timeout: 110_000, killSignal: "SIGKILL", ...options });
  const [out, err] = [child.stdout, child.stderr].map((stream) => {
    const chunks = [];
    stream?.on("data", (chunk) => chunks.push(chunk));
    return chunks;
  });
  child.stdin?.on("error", () => {});
  if (input !== null) child.stdin?.end(input);
  const done = once(child, "close").then(([status, signal]) => {
    const bytes = Buffer.concat(out);
    return {
      status: status ?? signal,
      bytes,
      stdout: bytes.toString(),
      stderr: Buffer.concat(err).toString(),
    };
  });
  return { child, done };
}

export const run = (command, args, options) => launch(command, args, options).done;
export const ringway = (args, options) => run(process.execPath, [CLI, ...args.map(String)], options);

/** Runs a script of the tests that prints JSON, and returns that. */
export async function runJson(script, argument, { oneCore = false, flags = [] } = {}) {
  const args = [...flags, fileURLToPath(script), JSON.stringify(argument)];
  const result = await (oneCore
    ? run("taskset", ["-c", "0", process.execPath, ...args])
    : run(process.execPath, args));
  expect(result.status, result.stderr).toBe(0);
  return JSON.parse(result.stdout);
}

export const CAN_PIN = hasTool("taskset") && spawnSync("taskset", ["-c", "0", "true"]).status === 0;

const SHARED = join(ROOT, "../shared/captures");

/** Real captures with their flows beside them, where that folder exists. */
export const REAL_CAPTURES = existsSync(SHARED)
  ? readdirSync(SHARED, { recursive: true })
      .filter((name) => name.endsWith(".flows.jsonl"))
      .map((name) => ({
        name: name.replace(".flows.jsonl", ""),
        path: join(SHARED, name.replace(".flows.jsonl", "")),
      }))
  : [];

/** The given fields of each frame, as tshark reads them. */
export async function tshark(path, fields, preferences = []) {
  const args = ["-nr", path, "-T", "fields", "-E", "occurrence=f"];
  const result = await run("tshark", [
    ...args,
    ...fields.flatMap((f) => ["-e", f]),
    ...preferences.flatMap((p) => ["-o", p]),
  ]);
  expect(result.status, result.stderr).toBe(0);
  return result.stdout
    .split("\n")
    .slice(0, -1)
    .map((line) => line.split("\t"));
}

/**
 * Joins captures into `target` without the code under test, since tshark is slow to start. Wireshark's
 * mergecap makes a section of the pcap files, and the pcapng files follow as they are.
 */
export async function inARow(files, target) {
  const pcaps = files.filter((file) => !file.endsWith(".pcapng"));
  const result = await run("mergecap", ["-a", "-I", "none", "-w", target, ...pcaps]);
  expect(result.status, result.stderr).toBe(0);
  const sections = [target, ...files.filter((file) => !pcaps.includes(file))];
  writeFileSync(target, Buffer.concat(sections.map((file) => readFileSync(file))));
  return target;
}

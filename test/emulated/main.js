// node test/emulated/main.js arm|windows [FILE...] [VITEST OPTION...]
// Runs the test files that suites.js lists for the platform, or those given, on that platform's Node.
import { mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { createVitest, parseCLI } from "vitest/node";
import { PLATFORMS } from "./platforms.js";
import { emulatedPool } from "./pool.js";
import { SUITES } from "./suites.js";

const [name, ...rest] = process.argv.slice(2);
const { filter, options } = parseCLI(["vitest", "run", ...rest]);
const folder = resolve("build/emulated", name);
const launcher = join(folder, "node");

mkdirSync(folder, { recursive: true });
writeFileSync(launcher, ["#!/bin/sh", ...PLATFORMS[name].prepare(folder), ""].join("\n"), { mode: 0o755 });
process.on("exit", () => PLATFORMS[name].finish(folder));

const vitest = await createVitest("test", {
  name,
  env: { RINGWAY_EMULATED: name },
  cache: false,
  watch: false,
  pool: emulatedPool(launcher),
  experimental: { viteModuleRunner: false, nodeLoader: false },
  // An emulated Node takes seconds to start and to warm up, so one runs all the files.
  isolate: false,
  maxWorkers: 1,
  ...options,
});
await vitest.standalone();

function listed([file, testNamePattern]) {
  return vitest.getRootProject().createSpecification(resolve(`test/${file}.test.js`), { testNamePattern });
}

const chosen =
  filter.length > 0 ? await vitest.globTestSpecifications(filter) : Object.entries(SUITES[name]).map(listed);
const { testModules } = await vitest.runTestSpecifications(chosen);

// A test that has been renamed must not drop out of the list unnoticed.
const idle = testModules.filter((each) => each.state() === "skipped").map((each) => each.relativeModuleId);
if (idle.length > 0 || chosen.length === 0) {
  console.error(`No test ran in ${idle.join(", ") || filter.join(", ")}.`);
  process.exitCode = 1;
}
await vitest.exit();

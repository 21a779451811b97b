// Bundles applications with esbuild, and runs them outside the checkout.
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { describe, expect, test } from "vitest";
import { ROOT, run, scratch } from "../support/index.js";

const path = scratch();
const CAN_REQUIRE = process.features.require_module === true;
const THREADED = { main: "./test/package/app/threaded.js", stage: "./test/package/app/stage.js" };
const WORKER = { "ringway-worker": "ringway/worker" };
const RAN = "1000 worker,worker 0\n";

/** Runs the entry `main`, where only the `external` packages are installed, and returns what it prints. */
async function bundled(entryPoints, { format = "esm", external = [], installed = external, ...rest } = {}) {
  const outdir = path("bundle");
  await build({
    ...{ entryPoints, outdir, format, external, bundle: true, platform: "node", splitting: format === "esm" },
    ...{ absWorkingDir: ROOT, logLevel: "error", ...rest },
  });
  writeFileSync(
    join(outdir, "package.json"),
    JSON.stringify({ type: format === "esm" ? "module" : "commonjs" }),
  );
  mkdirSync(join(outdir, "node_modules"));
  for (const name of installed) {
    const folder = name === "ringway" ? ROOT : join(ROOT, "node_modules", name);
    symlinkSync(folder, join(outdir, "node_modules", name), "junction");
  }
  const { status, stdout, stderr } = await run(process.execPath, ["main.js"], { cwd: outdir });
  expect(status, stderr).toBe(0);
  return stdout;
}

describe("with ringway outside the bundle, worker stages run", () => {
  test("in ES modules", async () => {
    expect(await bundled(THREADED, { external: ["ringway"] })).toBe(RAN);
  });

  test.skipIf(!CAN_REQUIRE)("in CommonJS", async () => {
    expect(await bundled(THREADED, { external: ["ringway"], format: "cjs" })).toBe(RAN);
  });
});

describe("with ringway inside the bundle", () => {
  const external = ["piscina"];

  test.each(["esm", "cjs"])(
    "rings, pools, timers and inline pipelines run from one %s file",
    async (format) => {
      const entries = { main: "./test/package/app/threadless.js" };
      expect(await bundled(entries, { format, splitting: false, minify: true })).toBe("42 7 100\n");
    },
  );

  test.each([false, true])("worker stages run, with minify %s", async (minify) => {
    expect(await bundled({ ...THREADED, ...WORKER }, { external, minify })).toBe(RAN);
  });

  test("a simulation runs on threads", async () => {
    const entries = {
      main: "./examples/retransmit.ts",
      "sender-stage": "./examples/sender-stage.ts",
      "receiver-stage": "./examples/receiver-stage.ts",
    };
    expect(await bundled({ ...entries, ...WORKER }, { external })).toMatch(/^20000 delivered .* 0 not back/);
  });

  test.each([
    ["without the worker's entry", THREADED, { external }, "ringway-worker=ringway/worker"],
    ["without the stage's entry", { main: THREADED.main, ...WORKER }, { external }, "entry point of its own"],
    ["with piscina inside too", { ...THREADED, ...WORKER }, { installed: external }, "mark it as external"],
    ["without piscina", { ...THREADED, ...WORKER }, { external, installed: [] }, "Install piscina"],
    ["as CommonJS", { ...THREADED, ...WORKER }, { external, format: "cjs" }, "Bundle as ES modules"],
  ])("%s, a worker stage fails with the remedy", async (_name, entries, options, remedy) => {
    expect(await bundled(entries, options)).toMatch(new RegExp(`^ERR_LOAD_FAILED .*${remedy}`));
  });
});

// Installs the package outside the checkout. It needs the registry, so it runs only when asked for.
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ROOT, run, scratch } from "./support/index.js";

const path = scratch();
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_")));

async function succeed(cwd, command, ...args) {
  const { status, stdout, stderr } = await run(command, args, { cwd, env, timeout: 280_000 });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

describe.skipIf(!process.env.RINGWAY_TEST_INSTALL)("installed", { timeout: 300_000 }, () => {
  const repository = path("repository");

  // A copy, since packing builds, and other tests are using dist.
  beforeAll(async () => {
    const files = await succeed(ROOT, "git", "ls-files", "--cached", "--others", "--exclude-standard");
    for (const file of files.trim().split("\n")) cpSync(join(ROOT, file), join(repository, file));
    await succeed(repository, "git", "init", "--quiet");
    await succeed(repository, "git", "add", ".");
    await succeed(
      repository,
      "git",
      "-c",
      "user.name=test",
      "-c",
      "user.email=test@example.com",
      "commit",
      "--quiet",
      "-m",
      "test",
    );
  });

  async function packed() {
    await succeed(repository, "npm", "ci", "--prefer-offline", "--ignore-scripts");
    return join(repository, (await succeed(repository, "npm", "pack", "--silent")).trim());
  }

  test.each([
    ["from npm pack", packed],
    ["from a git URL", () => `git+file://${repository}`],
  ])("%s, the command and a TypeScript stage run", async (_name, specifier) => {
    const project = path("project");
    mkdirSync(project);
    writeFileSync(join(project, "package.json"), '{ "type": "module" }');
    for (const file of ["filter.ts", "dns-only.ts"])
      cpSync(join(ROOT, "examples", file), join(project, file));
    await succeed(
      project,
      "npm",
      "install",
      "--prefer-offline",
      await specifier(),
      "tsx@4",
      "typescript@5.9",
      "@types/node@20",
    );

    const rows = await succeed(
      project,
      "npx",
      "ringway",
      "flows",
      "gen:count=1000,flows=1",
      "--workers",
      "2",
      "--format",
      "jsonl",
    );
    expect(JSON.parse(rows)).toMatchObject({ packets: 1000, dstPort: 53 });

    const expected = "9 of 9 packets are DNS, with 576 bytes\n";
    expect(await succeed(project, "npx", "tsx", "filter.ts", "gen:count=9,flows=1")).toBe(expected);
    await succeed(project, "npx", "tsc", "--strict", "--module", "nodenext", "--outDir", "out", "filter.ts");
    expect(await succeed(project, process.execPath, "out/filter.js", "gen:count=9,flows=1")).toBe(expected);
  });
});

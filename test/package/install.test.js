// Installs the package outside the checkout. It needs the registry, so it runs only when asked for.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { ROOT, run, scratch } from "../support/index.js";

const path = scratch();
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_")));

async function succeed(cwd, command, ...args) {
  const { status, stdout, stderr } = await run(command, args, { cwd, env, timeout: 280_000 });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

async function projectWith(...specifiers) {
  const project = path("project");
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  await succeed(project, "npm", "install", "--prefer-offline", "--no-audit", ...specifiers);
  return project;
}

/** The working tree as a repository of one commit, with nothing built. */
async function freshRepository() {
  const repository = path("repository");
  const files = await succeed(ROOT, "git", "ls-files", "--cached", "--others", "--exclude-standard");
  for (const file of files.trim().split("\n"))
    if (existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
  const git = (...args) =>
    succeed(repository, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", ...args);
  await git("init", "--quiet");
  await git("add", ".");
  await git("commit", "--quiet", "-m", "test");
  return repository;
}

function installedCode(project) {
  const dist = join(project, "node_modules/ringway/dist");
  const names = readdirSync(dist, { recursive: true }).filter((name) => /\.[jt]s$/.test(name));
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(dist, name), "utf8")]));
}

async function expectCommandToRun(project) {
  const args = "ringway flows gen:count=1000,flows=1 --workers 2 --format jsonl".split(" ");
  expect(JSON.parse(await succeed(project, "npx", "--no", ...args))).toMatchObject({
    packets: 1000,
    dstPort: 53,
  });
}

describe.skipIf(!process.env.RINGWAY_TEST_INSTALL)("installed", { timeout: 300_000 }, () => {
  let packed;

  beforeAll(async () => {
    const folder = path("tarball");
    mkdirSync(folder);
    // Without its scripts, since other tests are using dist.
    const name = await succeed(
      ROOT,
      "npm",
      "pack",
      "--silent",
      "--ignore-scripts",
      "--pack-destination",
      folder,
    );
    packed = await projectWith(join(folder, name.trim()), "tsx@4", "typescript@5.9", "@types/node@20");
  }, 300_000);

  test("from npm pack, the command and a TypeScript stage run", async () => {
    await expectCommandToRun(packed);
    for (const file of ["filter.ts", "dns-only.ts"]) cpSync(join(ROOT, "examples", file), join(packed, file));
    const expected = "9 of 9 packets are DNS, with 576 bytes\n";
    expect(await succeed(packed, "npx", "tsx", "filter.ts", "gen:count=9,flows=1")).toBe(expected);
    await succeed(packed, "npx", "tsc", "--strict", "--module", "nodenext", "--outDir", "out", "filter.ts");
    expect(await succeed(packed, process.execPath, "out/filter.js", "gen:count=9,flows=1")).toBe(expected);
  });

  test("from a git URL, it builds itself into the same code", async () => {
    const project = await projectWith(`git+file://${await freshRepository()}`);
    await expectCommandToRun(project);
    expect(installedCode(project)).toEqual(installedCode(packed));
  });
});

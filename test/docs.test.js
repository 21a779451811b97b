// Runs the code in the manual. Pages that are followed as a whole have their commands run by long/walks.test.js.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { CLI, ROOT, run } from "./support/index.js";
import { blocksOf, fileOf, PAGES, WALKS } from "./support/manual.js";

const FOLDER = join(ROOT, "build/docs");
const inLanguage = (page, wanted) => blocksOf(page).filter(({ language }) => language === wanted);

/** A block that starts with a file's name is a module for the others. The rest are programs. */
const blocks = PAGES.flatMap((page) =>
  inLanguage(page, "ts").map(({ source }, i) => {
    const module = fileOf({ source })?.replace(/\.ts$/, "");
    return { source, module, name: module ?? `${page.replace(/\W/g, "-")}-${i}` };
  }),
);

beforeAll(async () => {
  expect(blocks.length).toBeGreaterThan(10);
  const names = blocks.map(({ name }) => name);
  expect(
    names.filter((name, i) => names.indexOf(name) !== i),
    "modules of one name",
  ).toEqual([]);
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER, { recursive: true });
  for (const { name, source } of blocks) writeFileSync(join(FOLDER, `${name}.ts`), source);
  const compilerOptions = {
    strict: true,
    module: "nodenext",
    target: "es2022",
    types: ["node"],
    skipLibCheck: true,
    rootDir: ".",
  };
  writeFileSync(join(FOLDER, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  expect(await run(process.execPath, ["node_modules/typescript/bin/tsc", "-p", FOLDER])).toMatchObject({
    status: 0,
    stdout: "",
  });
});

test.each(blocks.filter(({ module }) => !module))("$name prints what it says", async ({ name, source }) => {
  const stdout = [...source.matchAll(/\/\/ → (.*)/g)].map((match) => `${match[1]}\n`).join("");
  expect(stdout).not.toBe("");
  expect(await run(process.execPath, [`${name}.js`], { cwd: FOLDER, env: {} })).toMatchObject({
    status: 0,
    stdout,
    stderr: "",
  });
});

test("the commands succeed", async () => {
  const commands = PAGES.filter((page) => !WALKS.includes(page))
    .flatMap((page) => inLanguage(page, "sh"))
    .flatMap(({ source }) => source.match(/(?<=^npx ringway ).*/gm) ?? []);
  expect(commands.length).toBeGreaterThan(2);
  for (const command of commands) {
    expect((await run(process.execPath, [CLI, ...command.split(" ")], { cwd: FOLDER })).status, command).toBe(
      0,
    );
  }
});

test("npm start prints flows and rates, and the time that it has run", async () => {
  const began = performance.now();
  const { status, stdout, stderr } = await run("npm", ["start", "--silent"]);
  const took = (performance.now() - began) / 1000;
  expect([status, stdout.match(/^udp /gm).length]).toEqual([0, 12]);
  expect(stderr).toMatch(/pps/);

  const numberIn = (text) => Number(text.replaceAll(",", ""));
  const [packets, seconds] = /^([\d,]+) packets in ([\d.]+) s/m.exec(stderr).slice(1).map(numberIn);
  expect(seconds).toBeGreaterThanOrEqual(3);
  expect(seconds).toBeLessThan(took);
  const ofFlows = [...stdout.matchAll(/^udp \S+ > \S+ +(\S+)/gm)].map(([, count]) => numberIn(count));
  expect(ofFlows.reduce((sum, count) => sum + count)).toBe(packets);
});

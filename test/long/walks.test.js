// Follows the README, the tutorial and the examples' page as they are written, from the packed tarball.
// It needs the registry, so it runs only when asked for.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { REAL_CAPTURES, ROOT, run, scratch } from "../support/index.js";
import { steady, stepsOf } from "../support/manual.js";

const path = scratch();
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_|^(FORCE_COLOR|NODE_EXTRA_CA_CERTS)$/.test(name)),
  ),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_update_notifier: "false",
};

/** Runs lines of shell, which must all succeed, and gives what a terminal would show. */
async function shell(cwd, lines) {
  const { status, stdout } = await run("bash", ["-ec", `exec 2>&1\n${lines}`], {
    cwd,
    env,
    timeout: 280_000,
  });
  expect(status, `${lines}\n${stdout}`).toBe(0);
  return stdout;
}

function emptyFolder() {
  const folder = path("project");
  mkdirSync(folder);
  return folder;
}

describe.skipIf(!process.env.RINGWAY_TEST_INSTALL)("from the tarball", { timeout: 300_000 }, () => {
  let tarball;

  beforeAll(async () => {
    const folder = emptyFolder();
    // Without its scripts, since other tests are using dist.
    const name = await shell(ROOT, `npm pack --silent --ignore-scripts --pack-destination '${folder}'`);
    tarball = join(folder, name.trim());
  }, 300_000);

  /** Takes the steps in a folder. Returns how many outputs it has compared. */
  async function follow(steps, folder) {
    for (const step of steps) {
      if (step.file) {
        writeFileSync(join(folder, step.file), step.source);
        continue;
      }
      const printed = await shell(folder, step.command.replace(/path\/to\/\S+\.tgz/, `'${tarball}'`));
      if (step.output) expect(steady(printed, step), step.command).toBe(steady(step.output, step));
    }
    return steps.filter(({ output }) => output).length;
  }

  test("the README's stage prints what it says, and the examples run and compile where they are installed", async () => {
    const folder = emptyFolder();
    writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
    const inProject = stepsOf("README.md").filter(({ command }) => !command?.startsWith("npm ci"));
    expect(await follow(inProject, folder)).toBe(1);

    const examples = stepsOf("examples/README.md");
    expect(await follow(examples.slice(0, -1), folder)).toBe(1);
    await shell(folder, "npx tsc -p node_modules/ringway/examples");
    const rewrite = "node node_modules/ringway/build/examples/rewrite.js gen:count=9,flows=1";
    expect(await shell(folder, rewrite)).toBe("rewrote 9 addresses\n");
    const asItsUsageSays = "cd node_modules/ringway/examples && npx tsx rewrite.ts gen:count=9,flows=1";
    expect(await shell(folder, asItsUsageSays)).toBe("rewrote 9 addresses\n");
    await follow(examples.slice(-1), folder);
  });

  test("both walks of the tutorial print what they say", async () => {
    const folder = emptyFolder();
    const steps = stepsOf("docs/tutorial.md");
    expect(await follow(steps, folder)).toBe(8);
    const read = (name) => readFileSync(join(folder, name));
    expect(read("heads-2.pcap").equals(read("heads.pcap"))).toBe(true);
    expect(read("queues.html").toString()).toContain("priority");

    // The reader may bring a capture of their own, on which the page's figures differ, and its claims still hold.
    const own = REAL_CAPTURES.find(({ name }) => name.endsWith("example2.pcap"));
    if (!own) return;
    cpSync(own.path, join(folder, "sample.pcap"));
    for (const { command } of steps.filter((step) => /--stage|trim\.ts/.test(step.command)))
      await shell(folder, command);
    expect(read("heads-2.pcap").equals(read("heads.pcap"))).toBe(true);
  });
});

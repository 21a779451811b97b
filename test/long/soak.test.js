// The soaks, briefly: they pass on the library as it is, and their accounting notices planted faults.
import { describe, expect, test } from "vitest";
import { run } from "../support/index.js";

const FAULTS = new URL("./workers/soak-faults.js", import.meta.url).href;
const HAS_KOFFI = process.platform === "linux" && (await import("koffi").then(Boolean, () => false));

/** The exit status, and the figures of the last line. */
async function soak(script, args, faults) {
  const flags = faults ? ["--import", FAULTS] : [];
  const env = { ...process.env, SOAK_FAULTS: faults };
  const { status, stdout, stderr } = await run(
    process.execPath,
    [...flags, `soak/${script}.js`, "--json", ...args],
    { env },
  );
  expect(stdout, stderr).not.toBe("");
  return { status, ...JSON.parse(stdout.trim().split("\n").at(-1)) };
}

describe.concurrent("the kill soak", () => {
  test("finds nothing wrong", async () => {
    expect(await soak("kills", ["--kills", "3"])).toEqual({
      status: 0,
      kills: 3,
      hangs: 0,
      duplicates: 0,
      leaked: 0,
      unaccounted: 0,
    });
  });

  test("counts a leaked packet, a lost message and a repeated number", async () => {
    const found = await soak("kills", ["--kills", "1"], "leak,loss,repeat");
    expect(found).toMatchObject({ status: 1, kills: 1, hangs: 0, duplicates: 1 });
    expect(Math.min(found.leaked, found.unaccounted)).toBeGreaterThan(0);
  });
});

describe.concurrent("the load soak", () => {
  test.runIf(HAS_KOFFI)("accounts for every datagram but one that was never sent", async () => {
    expect(await soak("load", ["overload"], "datagram")).toMatchObject({
      status: 1,
      misses: ["1 datagrams were neither delivered nor counted as drops"],
    });
  });

  test("finds memory that grows, and nothing else", async () => {
    expect(await soak("load", ["--minutes", "0.1", "memory"], "growth")).toMatchObject({
      status: 1,
      misses: [expect.stringMatching(/^resident memory grew/)],
    });
  });
});

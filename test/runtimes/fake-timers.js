// Declares the scenarios as tests that run under vitest's fake timers. It must not import what loads Ringway.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";

/** @param when Whether the fakes are installed `"before"` Ringway is loaded, or `"after"`. */
export async function testUnderFakeTimers(when, groups) {
  if (when === "before") vi.useFakeTimers();
  const scenarios = await import("./scenarios.js");
  if (when === "after") vi.useFakeTimers();
  afterAll(() => vi.useRealTimers());
  const start = Date.now();

  for (const [name, scenario] of groups.flatMap((group) => Object.entries(scenarios[group]))) {
    test(`with fake timers installed ${when} the import, ${name}`, async () => {
      const folder = mkdtempSync(join(tmpdir(), "ringway-"));
      onTestFinished(() => rmSync(folder, { recursive: true }));
      await scenario(folder);
      expect([vi.isFakeTimers(), Date.now(), vi.getTimerCount()]).toEqual([true, start, 0]);
    });
  }
}

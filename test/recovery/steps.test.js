import { expect, test } from "vitest";
import { runJson } from "../support/index.js";
import * as scenarios from "./scenarios.js";

test("a thread may die at every step, and so may the one that reclaims it", async () => {
  const results = await runJson(new URL("./steps.js", import.meta.url), { reaperStride: 53 });
  expect(Object.keys(results)).toEqual(Object.keys(scenarios).sort());
  for (const { states, reaperStates } of Object.values(results)) {
    expect(states).toBeGreaterThan(53);
    expect(reaperStates).toBeGreaterThan(10);
  }
});

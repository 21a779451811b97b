import { describe, expect, test } from "vitest";
import { CAN_PIN, runJson } from "../support/index.js";

const stress = new URL("./stress.js", import.meta.url);

for (const oneCore of [false, true]) {
  describe.skipIf(oneCore && !CAN_PIN)(`four workers ${oneCore ? "on one core" : "on all cores"}`, () => {
    test.each([
      ["parallel", "work at once, in any order", { overlapped: true }],
      ["atomic", "never hold a queue together, and so keep its order", { overlapped: false, inOrder: true }],
      [
        "ordered",
        "work at once, and what they drop and multiply leaves in order",
        { overlapped: true, inOrder: true },
      ],
    ])("on %s queues %s", async (mode, _claim, expected) => {
      // 60,002 events, so that the last is not a dropped one.
      expect(await runJson(stress, { mode, count: 60_002 }, { oneCore })).toMatchObject({
        eachOnce: true,
        leaked: 0,
        ...expected,
      });
    });
  });
}

import { describe, expect, test } from "vitest";
import { CAN_PIN, runJson } from "../support/index.js";

const stress = new URL("./stress.js", import.meta.url);

const CASES = [
  { kind: "words", writers: 1, readers: 1, start: 2 ** 31 - 5000 },
  { kind: "words", writers: 1, readers: 1, start: 2 ** 32 - 5000, buffer: 48 },
  { kind: "words", writers: 4, readers: 1, start: 2 ** 32 - 5000 },
  { kind: "words", writers: 1, readers: 4, start: 2 ** 32 - 5000 },
  { kind: "words", writers: 2, readers: 2, start: 2 ** 31 - 5000, capacity: 4096 },
  { kind: "words", writers: 4, readers: 4, start: 2 ** 32 - 5000, capacity: 1024 },
  { kind: "words", writers: 4, readers: 4, start: 2 ** 31 - 5000, buffer: 48 },
  { kind: "events", writers: 1, readers: 1, start: 2 ** 32 - 5000 },
  { kind: "events", writers: 4, readers: 4, start: 2 ** 31 - 5000 },
  { kind: "events", writers: 3, readers: 2, start: 2 ** 32 - 5000, buffer: 48 },
  { kind: "records", writers: 1, readers: 1, start: 2 ** 31 - 4096 },
  { kind: "records", writers: 4, readers: 1, start: 2 ** 32 - 4096 },
];

for (const oneCore of [false, true]) {
  describe.skipIf(oneCore && !CAN_PIN)(oneCore ? "pinned to one core" : "on all cores", () => {
    test.each(CASES)(
      "$kind, $writers+$readers threads, from $start: each item once, in its writer's order",
      async (options) => {
        const count = Math.floor((oneCore ? 120_000 : 300_000) / options.writers);
        const outcome = await runJson(stress, { ...options, count }, { oneCore });
        expect(outcome).toEqual({ once: count * options.writers, disorders: 0, damaged: 0, leaked: 0 });
      },
    );
  });
}

// Waits on rings: wake-ups that come late, bulk calls, and ranges in the async calls.
import { setTimeout as delay } from "node:timers/promises";
import { Ring } from "ringway";
import { describe, expect, test } from "vitest";
import { scratch, smallArena } from "../support/index.js";
import { layout } from "../support/layout.js";
import { modulesIn, RINGWAY } from "../support/modules.js";
import { onThread } from "../support/threads.js";

const moduleOf = modulesIn(scratch());

/** Resolves once a thread has said that it is going to sleep on a ring's items. */
async function untilAwaited({ arena, address }) {
  const { RingHeader, Signal } = layout;
  while (Atomics.load(arena.words, (address + RingHeader.Items + Signal.Armed) >> 2) === 0) await delay(1);
}

describe("a late notify, meant for a wait that has been given up,", () => {
  const ringsIn = (arena) => ["first", "second"].map((name) => Ring.create(arena, name));

  test("does not end the next async wait", async () => {
    const [first, second] = ringsIn(smallArena());
    const [firstReader, secondReader] = [first.reader(), second.reader()];
    await expect(firstReader.popAsync({ signal: AbortSignal.timeout(5) })).rejects.toThrow();
    const popping = secondReader.popAsync();
    await untilAwaited(second);
    first.writer().push(1);
    expect(await Promise.race([popping, delay(30, "still waiting")])).toBe("still waiting");
    second.writer().push(2);
    expect([await popping, firstReader.pop()]).toEqual([2, 1]);
  });

  test("does not end the next blocking wait", async () => {
    const arena = smallArena();
    const [first, second] = ringsIn(arena);
    const roles = moduleOf(`import { Ring } from ${RINGWAY};
      export const popBoth = (arena) =>
        [Ring.open(arena, "first").reader().pop(5), Ring.open(arena, "second").reader().pop(100_000)];`);
    const popping = onThread(roles, "popBoth", arena);
    await untilAwaited(second);
    first.writer().push(1);
    await delay(30);
    second.writer().push(2);
    expect(await popping).toEqual([undefined, 2]);
  });
});

test.each(["popBulk(into, 0, 3, Infinity)", "popBulkAsync(into)"])(
  "%s ends when the ring goes from too few items to more than it needs",
  async (call) => {
    const arena = smallArena();
    const ring = Ring.create(arena, "ring");
    const roles = moduleOf(`import { Ring } from ${RINGWAY};
      export async function popThree(arena) {
        const into = new Int32Array(3);
        return [await Ring.open(arena, "ring").reader().${call}, ...into];
      }`);
    const popping = onThread(roles, "popThree", arena);
    const writer = ring.writer();
    for (const items of [Int32Array.of(1, 2), Int32Array.of(3, 4, 5, 6, 7)]) {
      await untilAwaited(ring);
      writer.pushBulk(items);
    }
    expect(await popping).toEqual([true, 1, 2, 3]);
  },
);

test("async bursts take the same range as the others", async () => {
  const ring = Ring.create(smallArena(), "ring");
  const [writer, reader] = [ring.writer(), ring.reader()];
  const into = new Int32Array(6);
  expect(await writer.pushBurstAsync(Int32Array.of(1, 2, 3, 4), 1, 3)).toBe(2);
  await writer.pushBulkAsync(Int32Array.of(5, 6, 7), 1);
  expect([await reader.popBurstAsync(into, 1, 2), await reader.popBulkAsync(into, 3)]).toEqual([1, true]);
  expect([...into]).toEqual([0, 2, 0, 3, 6, 7]);
});

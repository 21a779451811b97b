// The checker itself, on programs whose outcomes are known.
import { BufferPool, Queue, Scheduler, TimerPool } from "ringway";
import { expect, test } from "vitest";
import { explore } from "./checker/index.js";

/** The outcomes of threads that share four words: their notes, and then the words. */
function outcomesOf(programs, deaths = 0) {
  const outcomes = new Set();
  const build = (world) => {
    const words = world.arena.createBurst(4);
    const open = ({ bytes }) => ({ words: new Int32Array(bytes.buffer, words.byteOffset, 4) });
    for (const run of programs) world.thread("thread", { open, run });
    return (threads) => outcomes.add([...threads.flatMap(({ notes }) => notes), ...words].join(""));
  };
  const { violation } = explore({ build, deaths });
  return violation ?? [...outcomes].sort();
}

test("it finds every outcome of a race, and only those of sequential consistency", () => {
  const storeAndLoad =
    (own) =>
    ({ words }, note) => {
      words[own] = 1;
      note(words[1 - own]);
    };
  expect(outcomesOf([storeAndLoad(0), storeAndLoad(1)])).toEqual(["011100", "101100", "111100"]);
  // Two threads that each add 1 three times can leave as little as 2.
  const addThree = ({ words }) => [0, 1, 2].forEach(() => words[0]++);
  expect(outcomesOf([addThree, addThree])).toEqual(["2000", "3000", "4000", "5000", "6000"]);
});

test("JavaScript dies between any two stores", () => {
  const storeThree = ({ words }) => [0, 1, 2].forEach((i) => (words[i] = 1));
  expect(outcomesOf([storeThree], 1)).toEqual(["1000", "1100", "1110"]);
});

test("the kernel's copy is one step to death, and many to another thread", () => {
  const seen = (deaths, hasReader) => {
    const outcomes = new Set();
    const build = (world) => {
      const words = world.arena.createBurst(4);
      words.set([1, 1]);
      const at = words.byteOffset;
      const open = (arena) => arena;
      world.thread("copier", { open, run: ({ kernel }) => kernel.copy(at + 8, at, 8) });
      if (hasReader)
        world.thread("reader", {
          open,
          run: (arena, note) => [3, 2, 3].forEach((i) => note(arena.words[(at >> 2) + i])),
        });
      return (threads) => outcomes.add((threads[1]?.notes ?? words).join(""));
    };
    explore({ build, deaths });
    return [...outcomes];
  };
  expect(seen(1, false)).toEqual(["1111"]);
  expect(seen(0, true)).toContain("010");
});

test("the interpreter leaves the same memory as V8", () => {
  function work({ pool, queue, timers, scheduler, burst }) {
    for (const tick of [3, 70, 5000, 2 ** 36 + 1]) timers.setAt(timers.alloc(queue), tick, pool.alloc());
    timers.advance(2 ** 36 + 1);
    pool.freeBurst(burst, 0, scheduler.schedule(burst));
    queue.pushBurst(burst, 0, pool.allocBurst(8, burst));
    pool.freeBurst(burst, 0, scheduler.schedule(burst));
    scheduler.release();
  }
  const differences = [];
  const build = (world) => {
    const { words } = world.arena;
    let expected;
    const open = (arena) => {
      const objects = {
        pool: BufferPool.create(arena, "pool", { len: 8, num: 40, cacheSize: 4 }),
        queue: Queue.create(arena, "queue", { mode: "ordered" }),
        timers: TimerPool.create(arena, "timers", { capacity: 4, clock: "manual" }),
        scheduler: new Scheduler(arena),
        burst: arena.createBurst(32),
      };
      const before = words.slice();
      work(objects);
      expected = words.slice();
      words.set(before);
      return objects;
    };
    // First, since it takes a place in the thread table.
    world.finally({ open: () => ({}), run() {} });
    world.thread("thread", { open, run: work });
    return () => differences.push(words.filter((word, i) => word !== expected[i]).length);
  };
  expect(explore({ build }).violation).toBeUndefined();
  expect(differences).toEqual([0]);
});

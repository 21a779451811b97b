// The checker itself, on programs whose outcomes are known.
import { BufferPool, Queue, Scheduler, TimerPool } from "ringway";
import { describe, expect, test } from "vitest";
import { explore } from "./checker/index.js";
import { judgeRaces } from "./checker/verdict.js";

/** Explores threads that share four words. An outcome is their notes, and then the words. */
function exploreWords(programs, deaths = 0) {
  const outcomes = new Set();
  const build = (world) => {
    const words = world.arena.createBurst(4);
    world.names.add("words", words.byteOffset, { Data: 0, Flag: 4, Relay: 8 });
    const open = ({ bytes }) => ({ words: new Int32Array(bytes.buffer, words.byteOffset, 4) });
    for (const run of programs) world.thread("thread", { open, run });
    return (threads) => outcomes.add([...threads.flatMap(({ notes }) => notes), ...words].join(""));
  };
  return { ...explore({ build, deaths }), outcomes };
}

function outcomesOf(programs, deaths) {
  const { violation, outcomes } = exploreWords(programs, deaths);
  return violation ?? [...outcomes].sort();
}

describe("races", () => {
  const [DATA, FLAG, RELAY] = [0, 1, 2];
  const racedFields = (...programs) =>
    [...new Set(exploreWords(programs).races.map(({ field }) => field))].sort();
  const publish = ({ words }) => {
    words[DATA] = 7;
    Atomics.store(words, FLAG, 1);
  };
  const publishPlainly = ({ words }) => {
    words[DATA] = 7;
    words[FLAG] = 1;
  };
  const consume =
    (flag) =>
    ({ words }, note) =>
      Atomics.load(words, flag) === 1 && note(words[DATA]);

  test("an atomic flag orders the data behind it, through a third thread too", () => {
    expect(racedFields(publish, consume(FLAG))).toEqual([]);
    const relay = ({ words }) => Atomics.load(words, FLAG) === 1 && Atomics.store(words, RELAY, 1);
    expect(racedFields(publish, relay, consume(RELAY))).toEqual([]);
  });

  test("a plain store or load of the flag races, and so does the data, although every outcome is right", () => {
    expect(outcomesOf([publishPlainly, consume(FLAG)])).toEqual(outcomesOf([publish, consume(FLAG)]));
    expect(racedFields(publishPlainly, consume(FLAG))).toEqual(["words.Data", "words.Flag"]);
    const consumePlainly = ({ words }, note) => words[FLAG] === 1 && note(words[DATA]);
    expect(racedFields(publish, consumePlainly)).toEqual(["words.Data", "words.Flag"]);
  });

  test("a store learns nothing from the one that it overwrites, and a store of the same value still races", () => {
    const overwrite = ({ words }) => Atomics.store(words, FLAG, 2);
    const afterOverwriting = ({ words }, note) =>
      words[3] === 1 && Atomics.load(words, FLAG) === 2 && note(words[DATA]);
    const publishAndTell = (objects) => {
      publish(objects);
      objects.words[3] = 1;
    };
    expect(racedFields(publishAndTell, overwrite, afterOverwriting)).toContain("words.Data");
    const clear = ({ words }) => (words[DATA] = 0);
    expect(racedFields(clear, clear)).toEqual(["words.Data"]);
  });

  test("one must be listed, for that check, and what is listed must occur", () => {
    const check = { name: "flag" };
    const entry = { within: /flag/, field: /words/, one: /read/, other: /plain write/, shownBy: "flag" };
    const [racy, sound] = [publishPlainly, publish].map((each) => exploreWords([each, consume(FLAG)]));
    expect(judgeRaces(racy, check, [entry]).violation).toBeUndefined();
    expect(judgeRaces(racy, { name: "other" }, [entry]).violation).toMatch(/a data race on words\.Flag/);
    expect(judgeRaces(racy, check, []).trace.match(/← races/g)).toHaveLength(2);
    expect(judgeRaces(sound, check, [entry]).violation).toMatch(/no longer occurs/);
  });
});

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

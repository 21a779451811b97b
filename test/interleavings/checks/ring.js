// The ring for many writers and readers: nothing is lost, doubled or reordered.
import { EventRing, Ring } from "ringway";
import { layout } from "../checker/index.js";
import { leaveOut, patch, splitInTwo, toPlain } from "../checker/patch.js";
import { ensure, ensureDistinct, Events, noted, repeat } from "./support.js";

const { RingHeader } = layout;

/**
 * `writers` and `readers` give each thread's calls by their burst lengths. The ring starts with `filled` items,
 * just below 2^32. Item 100w + n is the nth of writer w, and those that it starts with are writer 0's.
 */
const wordRing =
  ({ capacity = 2, filled = 0, writers, readers }) =>
  (world) => {
    const sharing = { writers: "many", readers: "many" };
    const ring = Ring.create(world.arena, "ring", { capacity, ...sharing, start: 2 ** 32 - 1 });
    world.names.add("ring", ring.address, RingHeader);
    const first = Array.from({ length: filled }, (_, i) => i + 1);
    ring.writer().pushBurst(Int32Array.from(first));
    const openReader = (arena) => ({
      reader: Ring.open(arena, "ring").reader(),
      burst: arena.createBurst(capacity),
    });
    const read =
      (lengths) =>
      ({ reader, burst }, note) => {
        for (const length of lengths) {
          const count = reader.popBurst(burst, 0, length);
          note({ got: Array.from({ length: count }, (_, i) => burst[i]) });
        }
      };

    writers.forEach((lengths, i) =>
      world.thread(`writer ${i + 1}`, {
        open(arena) {
          const items = arena.createBurst(16);
          items.forEach((_, n) => (items[n] = 100 * (i + 1) + n + 1));
          return { writer: Ring.open(arena, "ring").writer(), items };
        },
        run({ writer, items }, note) {
          let sent = 0;
          for (const length of lengths) {
            const count = writer.pushBurst(items, sent, sent + length);
            note({ sent: Array.from({ length: count }, () => 100 * (i + 1) + ++sent) });
          }
        },
      }),
    );
    readers.forEach((lengths, i) =>
      world.thread(`reader ${i + 1}`, { open: openReader, run: read(lengths) }),
    );
    world.finally({ open: openReader, run: read([capacity]) });

    return (threads, closing) => {
      const left = noted(closing, "got");
      const got = [...noted(threads, "got"), ...left];
      const sent = [...first, ...noted(threads, "sent")];
      const writerOf = (item) => Math.floor(item / 100);
      ensureDistinct(got, "an item is read twice");
      for (const item of got)
        ensure(
          sent.includes(item) || threads[writerOf(item) - 1]?.dead,
          `${item} is read and was never sent`,
        );
      for (const thread of threads) {
        const items = [...noted(thread, "got"), ...left];
        const isOrdered = items.every((a, i) =>
          items.slice(i).every((b) => writerOf(a) !== writerOf(b) || a <= b),
        );
        ensure(isOrdered, `items are read out of order: ${items}`);
      }
      // A reader that dies in a call takes that call's items with it.
      const mayLose = threads
        .slice(writers.length)
        .reduce((sum, { dead, notes }, i) => sum + (dead ? (readers[i][notes.length] ?? 0) : 0), 0);
      const lost = sent.filter((item) => !got.includes(item));
      ensure(lost.length <= mayLose, `items are lost: ${lost}`);
      const position = (field) => world.arena.view.getBigInt64(ring.address + field, true);
      ensure(position(RingHeader.Claim) === position(RingHeader.Head), "a claim is never published");
    };
  };

/** `writers` and `readers` give how many events each thread tries to push or pop, one at a time. */
const eventRing =
  ({ writers, readers }) =>
  (world) => {
    const ring = EventRing.create(world.arena, "ring", { capacity: 2, writers: "many", readers: "many" });
    world.names.add("ring", ring.address, RingHeader);
    const events = new Events(world);
    const reading = (count) => ({
      open: (arena) => EventRing.open(arena, "ring").reader(),
      run: (reader, note) => repeat(count, () => note({ got: reader.pop() })),
    });
    writers.forEach((count, i) =>
      world.thread(`writer ${i + 1}`, {
        open: (arena) => ({ writer: EventRing.open(arena, "ring").writer(), own: events.take(arena, count) }),
        run({ writer, own }, note) {
          for (const event of own) note(writer.push(event) ? { sent: event } : { got: event });
        },
      }),
    );
    readers.forEach((count, i) => world.thread(`reader ${i + 1}`, reading(count)));
    world.finally(reading(2));
    return (threads, closing) => events.ensureAccounted([...threads, closing]);
  };

const CAS = "i64.atomic.cmpxchg";

export const checks = [
  {
    name: "ring: two writers and a reader",
    build: wordRing({ writers: [[1, 1], [2]], readers: [[2, 1]] }),
    bugs: [
      {
        name: "Claim moves without CAS",
        finds: /lost|twice|never/,
        patch: patch("ringPush", CAS, RingHeader.Claim, splitInTwo),
      },
      {
        name: "a writer that finishes early leaves no note",
        finds: /lost/,
        patch: patch("ringPush", "i64.atomic.store", 0, leaveOut),
      },
      {
        name: "that note is left with a plain store",
        finds: /data race on ring\.Slots: plain read in ringPop and plain write in ringPush/,
        patch: patch("ringPush", "i64.atomic.store", 0, toPlain),
      },
    ],
  },
  {
    name: "ring: a writer and two readers",
    build: wordRing({ filled: 2, writers: [[2, 1]], readers: [[1, 1], [2]] }),
    bugs: [
      {
        name: "Head moves without CAS",
        finds: /twice/,
        patch: patch("ringPop", CAS, RingHeader.Head, splitInTwo),
      },
    ],
  },
  { name: "ring: three writers", build: wordRing({ capacity: 4, writers: [[1], [2], [1]], readers: [] }) },
  {
    name: "ring: two writers and a reader, one dies",
    deaths: 1,
    build: wordRing({ writers: [[1, 1], [1]], readers: [[2]] }),
    bugs: [
      { name: "nobody publishes what waited for the dead writer", finds: /lost|never/, omit: "ringRecover" },
    ],
  },
  {
    name: "ring: events, one dies",
    deaths: 1,
    build: eventRing({ writers: [2], readers: [1, 1] }),
    bugs: [{ name: "nobody looks at what the dead thread had staged", finds: /is lost/, omit: "endRecover" }],
  },
  {
    name: "ring: two laps, one dies",
    long: true,
    deaths: 1,
    build: wordRing({
      writers: [
        [1, 1, 1],
        [2, 1],
      ],
      readers: [[2, 1, 2]],
    }),
  },
  {
    name: "ring: two writers and two readers, one dies",
    long: true,
    deaths: 1,
    build: wordRing({ writers: [[1, 1], [2]], readers: [[2], [1, 1]] }),
  },
  {
    name: "ring: three writers, two die",
    long: true,
    deaths: 2,
    build: wordRing({ capacity: 4, writers: [[1], [2], [1]], readers: [] }),
  },
  {
    name: "ring: events from two writers, two die",
    long: true,
    deaths: 2,
    build: eventRing({ writers: [2, 1], readers: [2] }),
  },
];

// Sleeping and waking, through the blocking calls of a ring: nobody is left asleep who could go on.
import { Ring } from "ringway";
import { Waiter } from "../../../dist/shm/waiter.js";
import { layout } from "../checker/index.js";
import { leaveOut, patch, toPlain } from "../checker/patch.js";
import { ensure, ensureDistinct, noted, repeat } from "./support.js";

const { RingHeader } = layout;
const CAPACITY = 2;

/** `writers` and `readers` give how many items each thread waits to push or pop. With `closes`, the first writer then closes the ring. */
const blocking =
  ({ filled = 0, writers, readers, closes = false }) =>
  (world) => {
    const sharing = (threads) => (threads.length > 1 ? "many" : "single");
    const ring = Ring.create(world.arena, "ring", {
      capacity: CAPACITY,
      writers: sharing(writers),
      readers: sharing(readers),
    });
    world.names.add("ring", ring.address, RingHeader);
    const filler = ring.writer();
    repeat(filled, (n) => filler.push(n + 1));
    filler.release();

    writers.forEach((count, i) =>
      world.thread(`writer ${i + 1}`, {
        open(arena) {
          const own = Ring.open(arena, "ring");
          return { own, writer: own.writer() };
        },
        run({ own, writer }, note) {
          repeat(count, (n) => writer.push(100 * (i + 1) + n, Infinity) && note({ sent: 100 * (i + 1) + n }));
          if (closes) own.close();
        },
      }),
    );
    readers.forEach((count, i) =>
      world.thread(`reader ${i + 1}`, {
        open: (arena) => Ring.open(arena, "ring").reader(),
        run: (reader, note) => repeat(count, () => note({ got: reader.pop(Infinity) })),
      }),
    );

    return (threads) => {
      threads.forEach(({ name, asleep }, i) => {
        const couldGoOn = ring.closed || (i < writers.length ? ring.size < CAPACITY : ring.size > 0);
        ensure(!(asleep && couldGoOn), `a wake-up is lost: ${name} sleeps for ever`);
      });
      const got = noted(threads, "got");
      ensureDistinct(got, "an item is read twice");
      if (threads.some(({ dead }) => dead)) return;
      const wanted = readers.reduce((sum, count) => sum + count);
      ensure(
        got.length === Math.min(wanted, filled + noted(threads, "sent").length),
        `a reader gives up early: ${got}`,
      );
    };
  };

const { pause } = Waiter.prototype;

/** Arms and sleeps at once, with no look at the condition between. */
function pauseWithoutSecondLook() {
  return pause.call(this) && pause.call(this);
}

export const checks = [
  {
    name: "wake: a writer and a reader wait for each other, and the ring closes",
    build: blocking({ filled: 2, writers: [1], readers: [4], closes: true }),
    bugs: [
      {
        name: "a sleeper does not look again after arming",
        finds: /wake-up is lost/,
        pause: pauseWithoutSecondLook,
      },
      {
        name: "the reader's atomic store to Head is made plain",
        finds: /data race on ring\.Head: atomic read in \w+ and plain write in ringPop/,
        patch: patch("ringPop", "i64.atomic.store", RingHeader.Head, toPlain),
      },
    ],
  },
  {
    name: "wake: two sleepers",
    build: blocking({ writers: [2], readers: [1, 1] }),
    bugs: [
      {
        name: "a waker notifies without ringing the doorbell",
        finds: /wake-up is lost/,
        patch: patch("ringPush", "i32.atomic.add", 0, leaveOut),
      },
    ],
  },
  { name: "wake: two wakers", build: blocking({ writers: [1, 1], readers: [2] }) },
  {
    name: "wake: two sleepers, one dies",
    deaths: 1,
    build: blocking({ writers: [1], readers: [1, 1], closes: true }),
    bugs: [{ name: "recovery rings no doorbell", finds: /wake-up is lost/, omit: "ringDoorbell" }],
  },
  {
    name: "wake: a writer and a reader wait for each other, one dies",
    long: true,
    deaths: 1,
    build: blocking({ filled: 1, writers: [2], readers: [4], closes: true }),
  },
  {
    name: "wake: two wakers, one dies",
    long: true,
    deaths: 1,
    build: blocking({ writers: [1, 1], readers: [2] }),
  },
  {
    name: "wake: two writers wait for room, one dies",
    long: true,
    deaths: 1,
    build: blocking({ filled: 2, writers: [1, 1], readers: [1] }),
  },
];

// A pool's free list and caches: no element is handed out twice or lost, and `num` can always be allocated.
import { BufferPool } from "ringway";
import { layout } from "../checker/index.js";
import { patch, splitInTwo, toConstant } from "../checker/patch.js";
import { ensure, ensureDistinct, noted, repeat } from "./support.js";

const { EventHeader, Slab, SlabCache } = layout;

/**
 * Each thread follows a script, in which `a` allocates and `f` frees its oldest event. `used` elements have been
 * through the pool before, and are on its stack.
 */
const slab =
  ({ num, cacheSize = 0, used = 0, scripts }) =>
  (world) => {
    const { arena, names } = world;
    const pool = BufferPool.create(arena, "pool", { len: 64, num, cacheSize, cacheThreads: 2 });
    const field = (offset) => arena.words[(pool.slabs[0] + offset) >> 2];
    const elementAt = (index) => field(Slab.Elements) + index * field(Slab.Stride);
    names.add("slab", pool.slabs[0], Slab);
    repeat(field(Slab.CacheLimit), (i) =>
      names.add(`cache ${i}`, field(Slab.Caches) + i * field(Slab.CacheStride), SlabCache),
    );
    repeat(num + 2 * cacheSize, (i) =>
      names.add(`element ${i}`, elementAt(i), { ...EventHeader, Buffer: field(Slab.BufferOffset) }),
    );
    for (const event of repeat(used, () => pool.alloc())) pool.free(event);
    arena.kernel.slabLeave(pool.slabs[0]);
    const peakOf = (script) =>
      Math.max(...[...script].map((_, i) => 2 * script.slice(0, i + 1).split("a").length - i - 3));
    const isEnough = scripts.reduce((sum, script) => sum + peakOf(script), 0) <= num;

    scripts.forEach((script, i) =>
      world.thread(`thread ${i + 1}`, {
        open: (own) => BufferPool.open(own, "pool"),
        run(own, note) {
          const { words, addressMask } = own.arena;
          const held = [];
          for (const step of script) {
            if (step === "f") {
              if (held.length > 0) own.free(held.shift());
              continue;
            }
            const event = own.alloc();
            ensure(event !== undefined || !isEnough, "the pool refuses, with fewer than `num` in use");
            if (event === undefined) continue;
            held.push(event);
            // Over where a free element keeps its link, which another thread may be about to follow.
            words[words[((event & addressMask) + EventHeader.Data) >> 2] >> 2] = -1;
          }
          note({ holds: held.map((event) => event & addressMask) });
        },
      }),
    );

    return (threads) => {
      ensureDistinct(noted(threads, "holds"), "an element is handed out twice");
      pool.check();
      for (const element of repeat(field(Slab.Carved), elementAt)) {
        const owner = arena.words[(element + EventHeader.Owner) >> 2];
        const holder = threads.find((thread) => noted(thread, "holds").includes(element));
        const isRight = holder
          ? owner === holder.id
          : owner === 0 || threads.some(({ id, dead }) => dead && id === owner);
        ensure(isRight, `the element at ${element} has the wrong owner, ${owner}`);
      }
      for (const { id, name } of threads.filter(({ dead }) => dead)) {
        const caches = repeat(
          field(Slab.CacheLimit),
          (i) => field(Slab.Caches) + i * field(Slab.CacheStride),
        );
        ensure(
          !caches.some((cache) => arena.words[(cache + SlabCache.Thread) >> 2] === id),
          `${name} is dead and keeps a cache`,
        );
      }
    };
  };

const CORRUPT = /twice|wrong owner|no list|outside the arena|belongs to another/;

export const checks = [
  {
    name: "slab: one thread takes while another takes two and gives one back",
    build: slab({ num: 4, used: 3, scripts: ["aa", "aaf"] }),
    bugs: [
      {
        name: "the top word has no change count (ABA)",
        finds: CORRUPT,
        patch: patch(["eventAlloc", "eventFree"], "i64.const", -(2n ** 34n), toConstant(0n)),
      },
    ],
  },
  {
    name: "slab: three threads on untouched elements",
    build: slab({ num: 3, scripts: ["af", "af", "a"] }),
    bugs: [
      {
        name: "Carved moves without CAS",
        finds: CORRUPT,
        patch: patch("eventAlloc", "i32.atomic.cmpxchg", Slab.Carved, splitInTwo),
      },
    ],
  },
  {
    name: "slab: caches and batches, one dies",
    deaths: 1,
    build: slab({ num: 5, cacheSize: 2, used: 4, scripts: ["aaafff", "aaf"] }),
    bugs: [{ name: "nobody empties the dead thread's cache", finds: /keeps a cache/, omit: "slabLeave" }],
  },
  { name: "slab: no caches, one dies", deaths: 1, build: slab({ num: 2, used: 2, scripts: ["afa", "aaf"] }) },
  {
    name: "slab: three threads, one dies",
    long: true,
    deaths: 1,
    build: slab({ num: 4, used: 3, scripts: ["a", "aaf", "af"] }),
  },
  {
    name: "slab: three threads and two caches, one dies",
    long: true,
    deaths: 1,
    build: slab({ num: 4, cacheSize: 1, used: 2, scripts: ["af", "a", "a"] }),
  },
];

// Death at every point of the calls that touch several structures, followed by the library's own reclaiming.
import { BufferPool, EventRing, MemoryPool, Packet, PacketPool } from "ringway";
import { objectAt } from "../../../dist/shm/index.js";
import { layout } from "../checker/index.js";
import { leaveOut, patch } from "../checker/patch.js";
import { ensure, ensureDistinct, noted, repeat } from "./support.js";

const { BuddyWork, EventHeader } = layout;

/** Nothing is in use, and each element is listed as free once, in its own pool. */
function ensureEmpty(pools) {
  for (const pool of pools) {
    pool.check();
    ensure(pool.stats().inUse === 0, `${pool.name}: ${pool.stats().inUse} elements leak`);
  }
}

/** A thread holds an event of one pool while it allocates from another. */
const twoPools = (cacheSize) => (world) => {
  const names = ["first", "second"];
  const pools = names.map((name) => BufferPool.create(world.arena, name, { len: 8, num: 4, cacheSize }));
  world.thread("thread", {
    open: (arena) => names.map((name) => BufferPool.open(arena, name)),
    run([first, second]) {
      const events = [first.alloc(), second.alloc()];
      for (const event of events.reverse()) first.free(event);
    },
  });
  return () => ensureEmpty(pools);
};

const SEGMENT = 64;

/**
 * One thread runs `edit` on a packet of three segments, and frees what that returns. With `isShared`, another
 * thread meanwhile frees a reference to it.
 */
const packets =
  (edit, { cacheSize = 2, isShared = false } = {}) =>
  (world) => {
    const shape = { len: SEGMENT, num: 12, maxLen: 6 * SEGMENT, headroom: 0, cacheSize, cacheThreads: 2 };
    const pool = PacketPool.create(world.arena, "pool", shape);
    EventRing.create(world.arena, "hand-over", { capacity: 2 });
    world.thread("editor", {
      open(arena) {
        // As a view finds its packet's pool, which it would otherwise open in mid-check.
        const own = objectAt(arena, pool.address, PacketPool);
        const packet = new Packet(arena).bind(own.alloc(3 * SEGMENT));
        const { words, addressMask } = world.arena;
        for (let at = packet.handle & addressMask; at !== 0; at = words[(at + EventHeader.Next) >> 2])
          world.names.add("segment", at, EventHeader);
        if (isShared)
          EventRing.open(arena, "hand-over")
            .writer()
            .push(packet.reference(SEGMENT / 2));
        return { own, packet, other: new Packet(arena) };
      },
      run({ own, packet, other }) {
        for (const handle of edit(packet, own, other)) own.free(handle);
      },
    });
    if (isShared) {
      world.thread("sharer", {
        open: (arena) => ({
          own: PacketPool.open(arena, "pool"),
          handle: EventRing.open(arena, "hand-over").reader().pop(),
        }),
        run: ({ own, handle }) => own.free(handle),
      });
    }
    return () => ensureEmpty([pool]);
  };

const refer = (packet, pool) => [packet.staticReference(), packet.handle, packet.reference(8, pool.alloc(8))];

function reshape(packet, pool) {
  ensure(packet.extendHead(SEGMENT + 8) && packet.concat(pool.alloc(SEGMENT + 8)), "the pool is too small");
  packet.truncateHead(2 * SEGMENT);
  packet.truncateTail(2 * SEGMENT);
  return [packet.handle];
}

function unshare(packet) {
  ensure(packet.unshare(), "the pool is too small");
  return [packet.handle];
}

/** Each thread allocates blocks of these sizes, and then frees them. */
const buddy = (threads) => (world) => {
  const size = 256;
  const pool = MemoryPool.create(world.arena, "pool", { size, minAlloc: 32, freeWithThread: true });
  // So that no search finds the whole pool in another thread's hands, and sleeps.
  const kept = repeat(8, () => pool.alloc(32)).sort((a, b) => a - b);
  for (const index of [2, 3, 4, 5, 6, 7].reverse()) pool.free(kept.splice(index, 1)[0]);
  threads.forEach((sizes, i) =>
    world.thread(`thread ${i + 1}`, {
      open: (arena) => MemoryPool.open(arena, "pool"),
      run: (own) => sizes.map((each) => own.alloc(each)).forEach((block) => own.free(block)),
    }),
  );
  return () => {
    for (const block of kept) pool.free(block);
    pool.check();
    ensure(pool.alloc(size) !== undefined, "the pool does not become one block again");
  };
};

/** A buffered writer and a reader that reads ahead: each event is read, left in the ring, or counted as lost. */
function buffered(world) {
  const count = 3;
  const pool = BufferPool.create(world.arena, "pool", { len: 8, num: count, cacheSize: 0 });
  const ring = EventRing.create(world.arena, "ring", { capacity: 4, writers: "many", readers: "many" });
  world.thread("writer", {
    open: (arena) => ({
      writer: EventRing.open(arena, "ring").writer({ buffer: 2 }),
      events: Int32Array.from(repeat(count, () => BufferPool.open(arena, "pool").alloc())),
    }),
    run: ({ writer, events }) => writer.push(events[0]) && writer.pushBurst(events, 1) && writer.flush(),
  });
  world.thread("reader", {
    open: (arena) => EventRing.open(arena, "ring").reader({ buffer: 2 }),
    run(reader, note) {
      const first = reader.pop();
      note({ got: [first, ...repeat(reader.buffered, () => reader.pop())].filter(Boolean) });
    },
  });
  return (threads) => {
    const left = repeat(
      ring.size,
      (
        (reader) => () =>
          reader.pop()
      )(ring.reader()),
    );
    ensureDistinct([...noted(threads, "got"), ...left], "an event is read twice");
    const held =
      noted(
        threads.filter(({ dead }) => !dead),
        "got",
      ).length + left.length;
    const { inUse, lost } = pool.stats();
    ensure(
      inUse === held && held + lost === count,
      `${held} are held, ${inUse} in use and ${lost} lost, of ${count}`,
    );
    pool.check();
  };
}

export const checks = [
  { name: "two pools", build: twoPools(2) },
  { name: "two pools without caches", build: twoPools(0) },
  { name: "a packet is reshaped", build: packets(reshape) },
  {
    name: "references are made",
    build: packets(refer),
    bugs: [
      {
        name: "a reference does not count its use",
        finds: /leak|twice|no list|freed/,
        patch: patch("referenceNew", "i32.atomic.add", EventHeader.Uses, leaveOut),
      },
    ],
  },
  { name: "references are made without caches", build: packets(refer, { cacheSize: 0 }) },
  { name: "two threads free shared bytes", build: packets((packet) => [packet.handle], { isShared: true }) },
  {
    name: "a packet is unshared while its reference is freed",
    build: packets(unshare, { isShared: true }),
  },
  {
    name: "blocks are split and merged",
    build: buddy([[32, 32, 64]]),
    bugs: [
      {
        name: "a thread does not record the block that it is merging",
        finds: /block|unit/,
        patch: patch("blockFree", "i32.store", BuddyWork.Order, leaveOut),
      },
    ],
  },
  { name: "two threads split and merge blocks", racing: ["buddyRecover"], build: buddy([[32], [32]]) },
  { name: "buffered ends of a ring", build: buffered },
].map((check) => ({ ...check, name: `reclaim: ${check.name}`, deaths: 2, reclaimsLast: true }));

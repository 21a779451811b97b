// Each scenario sets an arena up, has a victim work in it, and checks it after the victim has been reclaimed.
// The victim notes in `facts` what it knows to have happened. `other` is a second thread, which dies with it.
import assert from "node:assert/strict";
import { layout } from "../support/layout.js";

const range = (count) => Array.from({ length: count }, (_, i) => i + 1);

/** Fills `into` with events that are marked 1 to `count`. */
function stock({ EventView }, pool, into, count) {
  for (const mark of range(count)) {
    const event = pool.alloc();
    new EventView(pool.arena).bind(event).mark = mark;
    assert(into.push(event));
  }
}

/** Frees all that `source` has, and returns their marks. */
function drain({ EventView }, arena, source) {
  const marks = [];
  for (let event; (event = source.pop()) !== undefined;) marks.push(markOf(new EventView(arena).bind(event)));
  source.release?.();
  return marks;
}

function markOf(view) {
  const { mark } = view;
  view.free();
  return mark;
}

/** Every event is found once or counted as lost, and none is lost that was known to be on its way. */
function account(pool, total, found, published = []) {
  assert.equal(new Set(found).size, found.length, `a duplicate in ${found}`);
  assert.equal(found.length + pool.stats().lost, total, `found ${found}`);
  for (const mark of published) assert(found.includes(mark), `${mark} was published, and is not in ${found}`);
}

const assertRising = (marks) =>
  assert.deepEqual(
    marks,
    marks.toSorted((a, b) => a - b),
  );

export const eventRings = {
  setUp(api, arena) {
    const writer = api.EventRing.create(arena, "in", { capacity: 32 }).writer();
    api.EventRing.create(arena, "out", { capacity: 16, writers: "many" });
    stock(api, api.BufferPool.create(arena, "pool", { num: 32, len: 8 }), writer, 24);
  },
  victim({ EventRing }, arena, facts) {
    const reader = EventRing.open(arena, "in").reader({ buffer: 5 });
    const writer = EventRing.open(arena, "out").writer({ buffer: 3 });
    for (let i = 0; i < 4; i++) writer.push(reader.pop());
    facts.published = range(3);
    const burst = arena.createBurst(6);
    for (const into of [burst, new Int32Array(5)]) writer.pushBurst(into, 0, reader.popBurst(into));
    while (writer.push(reader.pop()));
    facts.published = range(13);
  },
  check(api, arena, { published }) {
    const [out, rest] = ["out", "in"].map((name) => api.EventRing.open(arena, name));
    const found = [...drain(api, arena, out.reader()), ...drain(api, arena, rest.reader())];
    assertRising(found);
    account(api.BufferPool.open(arena, "pool"), 24, found, published);
  },
};

export const wordsAndRecords = {
  setUp({ Ring, RecordRing, Barrier }, arena) {
    Ring.create(arena, "words", { capacity: 8 });
    RecordRing.create(arena, "records", { capacity: 128, writers: "many" });
    Barrier.create(arena, "barrier", { parties: 2 });
  },
  victim({ Ring, RecordRing, Barrier }, arena, facts, other) {
    Object.assign(facts, { words: 0, written: 0, read: 0 });
    const words = Ring.open(arena, "words").writer({ buffer: 3 });
    for (const word of range(7)) if (words.push(word) && word % 3 === 0) facts.words = word;
    const ring = RecordRing.open(arena, "records");
    const [writer, reader] = [ring.writer(), ring.reader()];
    const later = RecordRing.open(other, "records").writer();
    for (let record = 1; record < 8; record += 2) {
      ring.bytes[writer.claim(20)] = record;
      later.write(new Uint8Array(12).fill(record + 1));
      facts.written = record + 1;
      writer.commit();
      reader.read((offset) => (facts.read = ring.bytes[offset]));
    }
    Barrier.open(arena, "barrier").wait(0);
  },
  check({ Ring, RecordRing }, arena, facts) {
    const words = Ring.open(arena, "words");
    const [writer, reader] = [words.writer(), words.reader()];
    const count = words.size;
    assert(count >= facts.words && writer.push(count + 1));
    assert.deepEqual(
      range(count + 1).map(() => reader.pop()),
      range(count + 1),
    );
    const ring = RecordRing.open(arena, "records");
    const [recordWriter, recordReader] = [ring.writer(), ring.reader()];
    const records = [];
    const read = () => recordReader.read((offset) => records.push(ring.bytes[offset]));
    read();
    assert(recordWriter.write(Uint8Array.of(99)) && read() === 1);
    assertRising(records);
    assert(records[0] > facts.read, `record ${records[0]} came twice`);
    // The reader may have died between taking a record and its handler.
    assert(facts.written <= facts.read + 1 || records.includes(facts.written));
    for (const end of [writer, reader, recordWriter, recordReader]) end.release();
  },
};

export const packets = {
  setUp({ PacketPool, EventRing }, arena) {
    PacketPool.create(arena, "pool", { num: 24, len: 64, cacheSize: 4, cacheThreads: 1 });
    EventRing.create(arena, "out", { capacity: 8, writers: "many" });
  },
  victim({ PacketPool, EventRing, Packet }, arena, facts, other) {
    // The first gets the one cache, and the second works without.
    for (const each of [arena, other]) {
      const pool = PacketPool.open(each, "pool");
      const out = EventRing.open(each, "out").writer();
      const burst = each.createBurst(7);
      pool.allocBulk(64, burst);
      pool.freeBurst(burst);
      const packet = new Packet(each).bind(pool.alloc(150));
      packet.extendHead(200);
      packet.concat(pool.alloc(100));
      packet.truncateHead(210);
      pool.free(packet.split(170));
      packet.fill(7);
      out.push(packet.reference(70));
      pool.free(packet.reference(10, pool.alloc(20)));
      out.push(packet.staticReference());
      const pulled = new Packet(each).bind(packet.reference(0));
      while (pulled.length > 0) assert(pulled.pullHead(pulled.contiguousAt(0)));
      pulled.free();
      packet.unshare();
      assert(packet.pullHead(packet.contiguousAt(0)) && packet.pullHead(1));
      packet.free();
      out.release();
    }
    other.detach();
  },
  check({ PacketPool, EventRing, Packet }, arena) {
    const pool = PacketPool.open(arena, "pool");
    // Whatever has been freed is overwritten, which a reference must not see.
    const spare = [];
    for (let handle; (handle = pool.alloc()) !== undefined; spare.push(handle))
      new Packet(arena).bind(handle).fill(0);
    const reader = EventRing.open(arena, "out").reader();
    for (let handle; (handle = reader.pop()) !== undefined; spare.push(handle)) {
      const bytes = new Packet(arena).bind(handle).toBytes();
      assert([100, 170].includes(bytes.length) && bytes.every((byte) => byte === 7));
    }
    reader.release();
    for (const handle of spare) pool.free(handle);
  },
};

export const memoryPool = {
  setUp({ MemoryPool }, arena) {
    MemoryPool.create(arena, "memory", { size: 2048, minAlloc: 8, freeWithThread: true });
  },
  victim({ MemoryPool }, arena) {
    const pool = MemoryPool.open(arena, "memory");
    const blocks = [8, 512, 8, 100, 1024, 16].map((size) => pool.alloc(size));
    for (const block of blocks) pool.free(block);
  },
  check({ MemoryPool }, arena) {
    const pool = MemoryPool.open(arena, "memory");
    pool.check();
    pool.free(pool.alloc(2048));
  },
};

const MODES = ["ordered", "atomic", "parallel"];

export const scheduler = {
  setUp(api, arena) {
    const pool = api.BufferPool.create(arena, "pool", { num: 32, len: 8 });
    const queues = MODES.map((mode) =>
      api.Queue.create(arena, mode, { mode, capacity: 16, priority: mode === "ordered" ? 3 : 4 }),
    );
    api.Queue.create(arena, "out", { capacity: 16 });
    stock(api, pool, queues[0], 8);
  },
  victim({ Queue, Scheduler }, arena, facts, other) {
    const [first, second] = [arena, other].map((each) => ({
      scheduler: new Scheduler(each),
      burst: each.createBurst(2),
      send(name, count = 2) {
        assert.equal(Queue.open(each, name).pushBurst(this.burst, 0, count), count);
      },
    }));
    facts.published = [];
    // The second runs ahead, so the first delivers its stashes.
    first.scheduler.schedule(first.burst);
    for (const name of ["out", "atomic"]) {
      second.scheduler.schedule(second.burst);
      second.send(name);
      if (name === "out") facts.published.push(3, 4);
    }
    second.scheduler.schedule(second.burst);
    second.send("parallel");
    first.send("out");
    facts.published.push(1, 2);
    for (const each of [first, first, second]) {
      const count = each.scheduler.schedule(each.burst);
      if (count > 0) each.send("out", count);
    }
    first.scheduler.close();
  },
  check(api, arena, { published }) {
    const pool = api.BufferPool.open(arena, "pool");
    const out = drain(api, arena, api.Queue.open(arena, "out"));
    assertRising(out.filter((mark) => mark <= 4));
    const scheduler = new api.Scheduler(arena);
    const burst = new Int32Array(1);
    const source = { pop: () => (scheduler.schedule(burst) > 0 ? burst[0] : undefined) };
    account(pool, 8, [...out, ...drain(api, arena, source)], published);
    for (const mode of MODES) stock(api, pool, api.Queue.open(arena, mode), 2);
    assert.equal(drain(api, arena, source).length, 6);
    scheduler.close();
  },
};

export const timers = {
  setUp(api, arena) {
    const pool = api.TimeoutPool.create(arena, "pool", { num: 16 });
    const wheel = api.TimerPool.create(arena, "timers", { capacity: 8, clock: "manual" });
    const due = api.Queue.create(arena, "due", { capacity: 2 });
    api.TimerPool.create(arena, "owned", { capacity: 2, clock: "manual", freeWithThread: true });
    stock(api, pool, api.Queue.create(arena, "in", { capacity: 16 }), 10);
    for (const timer of range(7)) assert.equal(wheel.alloc(due), timer);
  },
  victim({ TimerPool, Queue }, arena, facts) {
    const [wheel, owned] = ["timers", "owned"].map((name) => TimerPool.open(arena, name));
    const [input, due] = ["in", "due"].map((name) => Queue.open(arena, name));
    const published = (facts.published = []);
    // Some share a slot of an upper level, and more come due at once than their queue holds.
    for (const [i, tick] of [70, 100, 75, 70, 71, 5000].entries()) {
      wheel.setAt(i + 1, tick, input.pop());
      published.push(i + 1);
    }
    wheel.setAt(7, 80, input.pop());
    wheel.advance(10);
    wheel.setAt(6, 90);
    wheel.setAt(3, 200);
    input.push(wheel.cancel(7));
    wheel.advance(110);
    const timer = owned.alloc(due);
    owned.set(timer, 5, input.pop());
    owned.set(timer, 3, input.pop());
    owned.free(timer);
    const own = TimerPool.create(arena, "private", { capacity: 1, clock: "manual", private: true });
    own.set(own.alloc(due), 5, input.pop());
  },
  check(api, arena, { published }) {
    const wheel = api.TimerPool.open(arena, "timers");
    const due = api.Queue.open(arena, "due");
    const found = drain(api, arena, api.Queue.open(arena, "in"));
    const view = new api.Timeout(arena);
    const ticks = [];
    const expire = (tick) => {
      wheel.advance(tick);
      for (let event; (event = due.pop()) !== undefined; found.push(markOf(view))) {
        ticks.push(view.bind(event).tick);
        // Neither early, nor later than the first step of the clock that passes it.
        assert(
          view.bind(event).tick <= tick && (tick === 110 || view.tick > tick - 10),
          `${view.tick} at ${tick}`,
        );
      }
    };
    for (const tick of [110, 120, 190, 200, 4990, 5000]) expire(tick);
    assertRising(ticks);
    const pool = api.TimeoutPool.open(arena, "pool");
    account(pool, 10, found, published);
    found.length = 0;
    for (const timer of range(7)) wheel.setAt(timer, 5005, pool.alloc());
    expire(5010);
    assert.equal(found.length, 7);
    for (const timer of range(7)) wheel.free(timer);
    const owned = api.TimerPool.open(arena, "owned");
    for (const timer of [owned.alloc(due), owned.alloc(due)]) owned.free(timer);
    assert(!arena.has("private"));
  },
};

/** So many timers leave one slot that it is swept, and then emptied, over several chunks. */
export const sweeps = {
  setUp(api, arena) {
    const pool = api.TimeoutPool.create(arena, "pool", { num: 24 });
    const wheel = api.TimerPool.create(arena, "timers", { capacity: 24, clock: "manual" });
    const due = api.Queue.create(arena, "due", { capacity: 32 });
    for (const timer of range(24)) wheel.setAt(wheel.alloc(due), 70 + (timer % 2), pool.alloc());
    wheel.expire();
    for (const timer of range(24)) if (timer % 3 !== 0 && timer <= 18) pool.free(wheel.cancel(timer));
    wheel.expire();
    for (const timer of [19, 20, 22, 23]) pool.free(wheel.cancel(timer));
  },
  victim({ TimerPool }, arena) {
    TimerPool.open(arena, "timers").advance(70);
  },
  check(api, arena) {
    const wheel = api.TimerPool.open(arena, "timers");
    const due = api.Queue.open(arena, "due");
    const view = new api.Timeout(arena);
    const expired = [];
    wheel.advance(71);
    for (let event; (event = due.pop()) !== undefined; view.free()) expired.push(view.bind(event).timer);
    assert.deepEqual(expired, [6, 12, 18, 24, 3, 9, 15, 21]);
    for (const timer of range(24)) wheel.free(timer);
  },
};

function endpoint({ Bus, Endpoint, MessagePool, Queue }, arena, name, queue) {
  const parts = { pool: MessagePool.open(arena, "pool"), queue: Queue.open(arena, queue) };
  return Endpoint.create(Bus.open(arena, "bus"), name, parts);
}

export const bus = {
  setUp(api, arena) {
    api.Bus.create(arena, "bus", { capacity: 4 });
    for (const name of ["a", "b"]) api.Queue.create(arena, name, { capacity: 2 });
    const pool = api.MessagePool.create(arena, "pool", { num: 16, len: 8 });
    stock(api, pool, api.Queue.create(arena, "in", { capacity: 8 }), 7);
  },
  victim(api, arena, facts) {
    const input = api.Queue.open(arena, "in");
    const a = endpoint(api, arena, "a", "a");
    a.lookup("b", input.pop());
    const b = endpoint(api, arena, "b", "b");
    facts.published = [1];
    a.monitor(b.address, input.pop());
    b.send(a.address, input.pop());
    facts.published = [1, 3];
    input.push(a.cancel(a.lookup("nobody", input.pop())));
    b.monitor(a.address, input.pop());
    b.destroy();
    facts.published = [3];
    input.push(api.Queue.open(arena, "a").pop());
    a.lookup("a", input.pop());
  },
  check(api, arena, { published }) {
    const found = ["in", "a", "b"].flatMap((name) => drain(api, arena, api.Queue.open(arena, name)));
    const pool = api.MessagePool.open(arena, "pool");
    assert.equal(new Set(found).size, found.length, `a duplicate in ${found}`);
    assert(found.length + pool.stats().lost <= 7 && (published ?? []).every((mark) => found.includes(mark)));
    assert.deepEqual(api.Bus.open(arena, "bus").list(), []);
    const [a, b] = ["a", "b"].map((name) => endpoint(api, arena, name, name));
    a.monitor(b.address, pool.alloc());
    b.destroy();
    assert.equal(drain(api, arena, api.Queue.open(arena, "a")).length, 1);
    a.destroy();
  },
};

export const directory = {
  setUp() {},
  victim({ Bus, Queue, Ring, TimerPool, BufferPool, Scheduler }, arena) {
    const made = [
      Bus.create(arena, "bus", { capacity: 2 }),
      Queue.create(arena, "queue", { mode: "atomic", capacity: 2 }),
      TimerPool.create(arena, "timers", { capacity: 1 }),
      BufferPool.create(arena, "pool", { num: 1, len: 8, cacheThreads: 1 }),
      Ring.create(arena, "ring", { capacity: 2 }),
    ];
    made.at(-1).writer().release();
    new Scheduler(arena).close();
    for (const object of made) object.destroy();
    arena.createBurst(4);
    arena.detach();
  },
  check({ Bus, Ring }, arena) {
    if (!arena.has("bus")) Bus.create(arena, "bus", { capacity: 2 });
    if (!arena.has("ring")) return;
    const writer = Ring.open(arena, "ring").writer();
    assert.throws(() => Ring.open(arena, "ring").writer(), { code: "ERR_SIDE_TAKEN" });
    writer.release();
  },
};

/** A pool's own slabs for packs would not fit in so small an arena, so its second class is made one. */
export const packs = {
  setUp({ MessagePool }, arena) {
    const options = { len: 32, num: 200, classes: [{ len: 4096, num: 2 }] };
    const { slabs } = MessagePool.createWithClasses(arena, "pool", options, false);
    arena.words[(slabs[1] + layout.Slab.HoldsPacks) >> 2] = 1;
  },
  victim({ MessagePool }, arena, facts) {
    const [messages, packs] = MessagePool.open(arena, "pool").slabs;
    const list = arena.createBurst(40);
    const pack = arena.kernel.packAlloc(packs, list.length, 16);
    facts.isMade = true;
    assert(arena.kernel.packOpen(pack, messages, list.byteOffset, 24, 1));
  },
  check({ MessagePool }, arena, { isMade }) {
    const { lost, inUse } = MessagePool.open(arena, "pool").stats();
    assert(lost === 40 || (lost === 0 && !isMade), `${lost} of a pack's 40 messages are counted as lost`);
    assert.equal(inUse, 0);
  },
};

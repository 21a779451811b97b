// A Web Worker that runs the function it is asked for, attached to an arena, and posts the result.
import {
  Arena,
  Barrier,
  EventRing,
  Packet,
  PacketPool,
  Queue,
  RecordRing,
  Ring,
  Timeout,
  TimeoutPool,
  TimerPool,
} from "/dist/web.js";

const meet = (arena) => Barrier.open(arena, "start").wait();

const roles = {
  writeWords(arena, { id, count }) {
    const writer = Ring.open(arena, "words").writer();
    meet(arena);
    for (let i = 0; i < count; i++) writer.push((id << 24) | i, Infinity);
  },

  /** Counts each word in `seen`, and returns how many came before an earlier one of their writer. */
  readWords(arena, { count, seen }) {
    const reader = Ring.open(arena, "words").reader();
    const last = [-1, -1];
    let disorders = 0;
    meet(arena);
    for (let word; (word = reader.pop(Infinity)) !== undefined;) {
      const [id, number] = [word >> 24, word & 0xffffff];
      if (number <= last[id]) disorders++;
      last[id] = number;
      Atomics.add(seen, id * count + number, 1);
    }
    return disorders;
  },

  /** Packet i is 4 + i % 500 bytes of i, but for its number at the start. */
  writePackets(arena, { count }) {
    const pool = PacketPool.open(arena, "pool");
    const writer = EventRing.open(arena, "packets").writer();
    const packet = new Packet(arena);
    for (let i = 0; i < count; i++) {
      packet.bind(pool.alloc(4 + (i % 500))).fill(i & 255);
      packet.setUint32(0, i);
      writer.push(packet.handle, Infinity);
    }
    writer.close();
  },

  /** Frees the packets, and writes a record of the number of each that is whole. */
  checkPackets(arena) {
    const reader = EventRing.open(arena, "packets").reader();
    const writer = RecordRing.open(arena, "records").writer();
    const packet = new Packet(arena);
    for (let handle; (handle = reader.pop(Infinity)) !== undefined; packet.free()) {
      const number = packet.bind(handle).getUint32(0);
      if (packet.length === 4 + (number % 500) && packet.toBytes(4).every((byte) => byte === (number & 255)))
        writer.write(new TextEncoder().encode(String(number)), Infinity);
    }
    writer.close();
  },

  /** Sets timers whose values are the times that they are due, and cancels every third. */
  setTimers(arena, { count, epoch }) {
    const timers = TimerPool.open(arena, "timers");
    const timeouts = TimeoutPool.open(arena, "timeouts");
    const queue = Queue.open(arena, "expired");
    meet(arena);
    for (let i = 0; i < count; i++) {
      const ms = i % 3 === 0 ? 3_600_000 : 1 + (i % 40);
      const timer = timers.alloc(queue, Date.now() - epoch + ms);
      const refusal = timers.set(timer, ms, timeouts.alloc());
      if (refusal) throw new Error(refusal);
      if (i % 3 === 0) timeouts.free(timers.cancel(timer));
    }
  },

  /** Returns how many different timers expired, and how many of those early. */
  awaitTimers(arena, { count, epoch }) {
    const queue = Queue.open(arena, "expired");
    const timeout = new Timeout(arena);
    const seen = new Set();
    let early = 0;
    meet(arena);
    for (let i = 0; i < count; i++, timeout.free()) {
      seen.add(timeout.bind(queue.pop(Infinity)).timer);
      // The two clocks are rounded differently.
      if (Date.now() - epoch + 1 < timeout.value) early++;
    }
    return { expired: seen.size, early };
  },

  createAndDestroy(arena, { stop }) {
    meet(arena);
    while (Atomics.load(stop, 0) === 0) PacketPool.create(arena, "theirs", { num: 64 }).destroy();
  },
};

onmessage = ({ data: { role, shared, options } }) => {
  const arena = Arena.attach(shared);
  const result = roles[role](arena, options);
  arena.detach();
  postMessage(result);
};

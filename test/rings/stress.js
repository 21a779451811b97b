// Usage: node stress.js JSON. Runs writers and readers on threads, and prints what arrived.
import { isMainThread } from "node:worker_threads";
import { Arena, Barrier, EventRing, Packet, PacketPool, RecordRing, Ring } from "ringway";
import { onThread, seeded } from "../support/threads.js";

const MOST = 32;

/** An item is its writer's number and its own; in an event ring, that is the packet's mark. */
const itemOf = (writer, sequence) => (writer << 24) | sequence;

/** Counts each item in `seen`, and the items that came before an earlier one of their writer. */
function tally({ seen, count }) {
  const last = new Int32Array(8).fill(-1);
  const result = { disorders: 0, damaged: 0 };
  const note = (item) => {
    const [writer, sequence] = [item >> 24, item & 0xffffff];
    if (sequence <= last[writer]) result.disorders++;
    last[writer] = sequence;
    Atomics.add(seen, writer * count + sequence, 1);
  };
  return { result, note };
}

function openItems(arena, { kind, id }) {
  const burst = id % 2 === 0 ? arena.createBurst(MOST) : new Int32Array(MOST);
  if (kind === "words")
    return { ring: Ring.open(arena, "ring"), burst, wrap: (item) => item, unwrap: (item) => item };
  const pool = PacketPool.open(arena, "pool");
  const packet = new Packet(arena);
  const wrap = (item) => ((packet.bind(pool.alloc(8)).mark = item), packet.handle);
  const unwrap = (handle) => {
    const { mark } = packet.bind(handle);
    packet.free();
    return mark;
  };
  return { ring: EventRing.open(arena, "ring"), burst, wrap, unwrap };
}

export function writeItems(arena, options) {
  const { id, count, buffer } = options;
  const { ring, burst, wrap } = openItems(arena, options);
  const writer = ring.writer({ buffer });
  const random = seeded(id + 1);
  Barrier.open(arena, "start").wait();
  for (let next = 0; next < count;) {
    const size = Math.min(random(3) === 0 ? MOST : 1 + random(MOST), count - next);
    for (let i = 0; i < size; i++) burst[i] = wrap(itemOf(id, next++));
    const way = random(3);
    if (way === 0) for (let i = 0; i < size; i++) writer.push(burst[i], Infinity);
    else if (way === 1) writer.pushBulk(burst, 0, size, Infinity);
    else for (let sent = 0; sent < size;) sent += writer.pushBurst(burst, sent, size, Infinity);
  }
  writer.flush(Infinity);
}

export function readItems(arena, options) {
  const { ring, burst, unwrap } = openItems(arena, options);
  const reader = ring.reader({ buffer: options.buffer });
  const random = seeded(options.id + 100);
  const { result, note } = tally(options);
  Barrier.open(arena, "start").wait();
  while (!reader.drained) {
    const size = 1 + random(MOST);
    const way = random(3);
    let got = 0;
    if (way === 0) got = reader.popBulk(burst, 0, size) ? size : 0;
    else if (way === 1) got = reader.popBurst(burst, 0, size, Infinity);
    else for (let item; got < size && (item = reader.pop(Infinity)) !== undefined;) burst[got++] = item;
    for (let i = 0; i < got; i++) note(unwrap(burst[i]));
  }
  return result;
}

export function writeRecords(arena, { id, count }) {
  const ring = RecordRing.open(arena, "ring");
  const writer = ring.writer();
  const random = seeded(id + 1);
  Barrier.open(arena, "start").wait();
  for (let next = 0; next < count;) {
    const length = 4 + (next % 97);
    const offset = writer.claim(length + random(20), Infinity);
    ring.bytes.fill(next, offset, offset + length);
    ring.view.setInt32(offset, itemOf(id, next));
    if (random(10) === 0) writer.abort();
    else (writer.commit(length), next++);
  }
}

export function readRecords(arena, options) {
  const ring = RecordRing.open(arena, "ring");
  const reader = ring.reader();
  const { result, note } = tally(options);
  Barrier.open(arena, "start").wait();
  const handler = (offset, length) => {
    const item = ring.view.getInt32(offset);
    const whole = ring.bytes.subarray(offset + 4, offset + length).every((byte) => byte === (item & 255));
    if (!whole || length !== 4 + ((item & 0xffffff) % 97)) result.damaged++;
    note(item);
  };
  while (reader.read(handler, 50, Infinity) > 0);
  return result;
}

async function main({ kind, writers, readers, count, start, buffer = 1, capacity = 128 }) {
  const arena = Arena.create();
  const sharing = (threads) => (threads > 1 ? "many" : "single");
  const pool = PacketPool.create(arena, "pool", { num: 4096, len: 64 });
  const ring =
    kind === "records"
      ? RecordRing.create(arena, "ring", { capacity: 2048, writers: sharing(writers), start })
      : (kind === "words" ? Ring : EventRing).create(arena, "ring", {
          capacity,
          writers: sharing(writers),
          readers: sharing(readers),
          start,
        });
  Barrier.create(arena, "start", { parties: writers + readers });
  const seen = new Uint8Array(new SharedArrayBuffer(writers * count));
  const spawn = (threads, verb) =>
    Promise.all(
      Array.from({ length: threads }, (_, id) =>
        onThread(import.meta.url, verb + (kind === "records" ? "Records" : "Items"), arena, {
          kind,
          id,
          count,
          buffer,
          seen,
        }),
      ),
    );
  const reading = spawn(readers, "read");
  await spawn(writers, "write");
  ring.close();
  const results = await reading;
  pool.check();
  const total = (key) => results.reduce((sum, each) => sum + each[key], 0);
  const once = seen.reduce((sum, times) => sum + (times === 1), 0);
  return { once, disorders: total("disorders"), damaged: total("damaged"), leaked: pool.stats().inUse };
}

if (isMainThread) console.log(JSON.stringify(await main(JSON.parse(process.argv[2]))));

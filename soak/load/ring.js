// More than 2^32 items go through one ring between two threads, from position 0, and the reader checks each.
import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { Arena, Ring } from "ringway";
import { missesOf } from "./misses.js";

const ITEMS = 2 ** 32 + 2 ** 24;
/** Neither divides the capacity, so bursts start and wrap at every slot. */
const [WRITE_BURST, READ_BURST] = [1021, 1531];

const ROLES = {
  write(arena, ring) {
    const writer = ring.writer();
    const burst = arena.createBurst(WRITE_BURST);
    for (let sent = 0; sent < ITEMS; sent += WRITE_BURST) {
      const count = Math.min(WRITE_BURST, ITEMS - sent);
      for (let i = 0, first = sent | 0; i < count; i++) burst[i] = first + i;
      for (let at = 0; at < count;) at += writer.pushBurst(burst, at, count, Infinity);
    }
    writer.close();
  },

  read(arena, ring) {
    const reader = ring.reader();
    const burst = arena.createBurst(READ_BURST);
    let [items, wrong] = [0, 0];
    for (let count; (count = reader.popBurst(burst, 0, READ_BURST, Infinity)) > 0; items += count) {
      for (let i = 0, first = items | 0; i < count; i++) if (burst[i] !== ((first + i) | 0)) wrong++;
    }
    return { items, wrong };
  },
};

export async function longRing() {
  const arena = Arena.create({ size: 16 << 20 });
  Ring.create(arena, "ring", { capacity: 1 << 16 });
  const start = performance.now();
  const workers = Object.keys(ROLES).map(
    (role) => new Worker(new URL(import.meta.url), { workerData: { role, shared: arena.shared } }),
  );
  const [, [{ items, wrong }]] = await Promise.all(workers.map((worker) => once(worker, "message"))).finally(
    () => Promise.all(workers.map((worker) => worker.terminate())),
  );
  return {
    seconds: Math.round((performance.now() - start) / 1000),
    items,
    misses: missesOf(
      [items === ITEMS, `${items} of ${ITEMS} items arrived`],
      [wrong === 0, `${wrong} items were wrong`],
    ),
  };
}

if (!isMainThread) {
  const arena = Arena.attach(workerData.shared);
  parentPort.postMessage(ROLES[workerData.role](arena, Ring.open(arena, "ring")));
}

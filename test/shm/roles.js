import { Arena, Barrier, Ring } from "ringway";

export function churn(arena, { id, rounds }) {
  Barrier.open(arena, "start").wait();
  let won = 0;
  for (let round = 0; round < rounds; round++) {
    const own = Ring.create(arena, `own-${id}`, { capacity: 2 << (round % 10) });
    const writer = own.writer();
    writer.push(id * rounds + round);
    try {
      Ring.create(arena, `contested-${round}`, { capacity: 2 });
      won++;
    } catch (error) {
      if (error.code !== "ERR_NAME_TAKEN") throw error;
    }
    const reader = Ring.open(arena, `own-${id}`).reader();
    if (reader.pop() !== id * rounds + round) throw new Error("another thread got the same space");
    reader.release();
    writer.release();
    own.destroy();
  }
  return won;
}

export function attachTwice(arena) {
  return Arena.attach(structuredClone(arena.shared)) === arena;
}

export function dieWithLock(arena, { flag }) {
  arena.heap.lock.hold(() => {
    Atomics.store(flag, 0, arena.thread);
    Atomics.wait(flag, 1, 0);
  });
}

export function lockstep(arena, { counts, id, rounds }) {
  const barrier = Barrier.open(arena, "step");
  for (let round = 1; round <= rounds; round++) {
    Atomics.store(counts, id, round);
    barrier.wait();
    if (counts.some((_, other) => Atomics.load(counts, other) < round)) return false;
  }
  return true;
}

export function createOwn() {
  const arena = Arena.create({ size: 1 << 20 });
  Ring.create(arena, "ring").writer({ buffer: 8 }).push(9);
  return arena.shared;
}

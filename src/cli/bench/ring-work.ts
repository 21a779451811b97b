// Writers send the numbers 0, 1, 2, … and readers return the 32-bit sum of what they get. Of a burst, only
// the first and last word are set and summed, so that the rows time the ring and not the loop around it.
import { Arena, Ring, type Sharing } from "../../index.js";
import type { Role } from "./part.js";
import { handOver, type Limits, type Player } from "./threads.js";

export const RING_CAPACITY = 4096;
const BURST = 32;

export const writeBursts: Role<{ buffer: number }> = (arena, options) => {
  const writer = Ring.open(arena, "ring").writer(options);
  const words = arena.createBurst(BURST);
  return (count) => {
    for (let next = 0; next < count; next += BURST) {
      words[0] = next;
      words[BURST - 1] = next + BURST - 1;
      for (let sent = 0; sent < BURST;) sent += writer.pushBurst(words, sent, BURST, Infinity);
    }
    writer.flush(Infinity);
    return 0;
  };
};

export const readBursts: Role<{ buffer: number }> = (arena, options) => {
  const reader = Ring.open(arena, "ring").reader(options);
  const words = arena.createBurst(BURST);
  return (count) => {
    let sum = 0;
    for (let left = count; left > 0;) {
      const got = reader.popBurst(words, 0, Math.min(left, BURST), Infinity);
      sum = (sum + Math.imul(words[0] + words[got - 1], got >> 1)) | 0;
      left -= got;
    }
    return sum;
  };
};

/** Words a second, from `pairs` writers to as many readers. `count` must be a multiple of ten bursts. */
export function timeRing(
  { sharing, pairs, count, buffer }: { sharing: Sharing; pairs: number; count: number; buffer: number },
  limits?: Limits,
): Promise<number> {
  const arena = Arena.create({ size: 64 << 20 });
  Ring.create(arena, "ring", { capacity: RING_CAPACITY, writers: sharing, readers: sharing });
  const players = (role: string): Player[] =>
    Array.from({ length: pairs }, () => ({ module: import.meta.url, role, parameters: { buffer } }));
  return handOver(arena, count, players("writeBursts"), players("readBursts"), limits);
}

// Writers send the numbers 0, 1, 2, … one a call, and readers return the 32-bit sum of what they get.
import { RingBuffer } from "ringbuf.js";
import { Ring } from "ringway";
import type { Role } from "../shipped.js";

export const writeSingly: Role = (arena) => {
  const writer = Ring.open(arena, "ring").writer({ buffer: 256 });
  return (count) => {
    for (let next = 0; next < count; next++) writer.push(next, Infinity);
    writer.flush(Infinity);
    return 0;
  };
};

export const readSingly: Role = (arena) => {
  const reader = Ring.open(arena, "ring").reader({ buffer: 256 });
  return (count) => {
    let sum = 0;
    for (let i = 0; i < count; i++) sum = (sum + reader.pop(Infinity)!) | 0;
    return sum;
  };
};

export const writeRingbuf: Role<SharedArrayBuffer> = (_arena, storage) => {
  const ring = new RingBuffer(storage, Int32Array);
  const word = new Int32Array(1);
  return (count) => {
    for (let next = 0; next < count; next++) {
      word[0] = next;
      while (ring.push(word) === 0);
    }
    return 0;
  };
};

export const readRingbuf: Role<SharedArrayBuffer> = (_arena, storage) => {
  const ring = new RingBuffer(storage, Int32Array);
  const word = new Int32Array(1);
  return (count) => {
    let sum = 0;
    for (let i = 0; i < count; i++) {
      while (ring.pop(word) === 0);
      sum = (sum + word[0]) | 0;
    }
    return sum;
  };
};

/** Two threads take turns to raise one word. */
export const bounce: Role<{ word: Int32Array; parity: number }> = (_arena, { word, parity }) => {
  let turn = parity;
  return (count) => {
    for (let i = 0; i < count; i++, turn += 2) {
      while (Atomics.load(word, 0) !== turn);
      Atomics.store(word, 0, turn + 1);
    }
    return 0;
  };
};

// One thread makes 64-byte packets numbered 0, 1, 2, … and another returns the 32-bit sum of their numbers.
import type { MessagePort } from "node:worker_threads";
import { EventRing, Packet, type PacketHandle, PacketPool } from "ringway";
import type { Role } from "../shipped.js";

const SIZE = 64;
const BURST = 256;
/** Where the number goes: an IPv4 header's source address. */
const NUMBER_AT = 26;
const FILLER = 0x5a;
/** A `postMessage` sender waits for an acknowledgement after this many packets, as a full ring would make it. */
const WINDOW = 4096;

export const makePackets: Role = (arena) => {
  const pool = PacketPool.open(arena, "pool");
  const writer = EventRing.open<PacketHandle>(arena, "ring").writer();
  const burst = arena.createBurst<PacketHandle>(BURST);
  const packet = new Packet(arena);
  return (count) => {
    for (let next = 0; next < count;) {
      const made = pool.allocBurst(SIZE, burst, 0, Math.min(BURST, count - next));
      for (let i = 0; i < made; i++) {
        packet.bind(burst[i]).fill(FILLER);
        packet.setUint32(NUMBER_AT, next++);
      }
      for (let sent = 0; sent < made;) sent += writer.pushBurst(burst, sent, made, Infinity);
    }
    return 0;
  };
};

export const readPackets: Role = (arena) => {
  const pool = PacketPool.open(arena, "pool");
  const reader = EventRing.open<PacketHandle>(arena, "ring").reader();
  const burst = arena.createBurst<PacketHandle>(BURST);
  const packet = new Packet(arena);
  return (count) => {
    let sum = 0;
    for (let left = count; left > 0;) {
      const got = reader.popBurst(burst, 0, Math.min(left, BURST), Infinity);
      for (let i = 0; i < got; i++) sum = (sum + packet.bind(burst[i]).getInt32(NUMBER_AT)) | 0;
      pool.freeBurst(burst, 0, got);
      left -= got;
    }
    return sum;
  };
};

/** With a `batch` above 1, that many packets share one transferred buffer. */
export const postPackets: Role<{ port: MessagePort; batch: number }> = (_arena, { port, batch }) => {
  let acknowledged = 0;
  let posted = 0;
  let resume = (): void => {};
  port.on("message", () => ((acknowledged += WINDOW), resume()));
  return async (count) => {
    for (let next = 0; next < count; posted += batch) {
      while (posted - acknowledged >= 2 * WINDOW) await new Promise<void>((resolve) => (resume = resolve));
      const bytes = new Uint8Array(SIZE * batch).fill(FILLER);
      const view = new DataView(bytes.buffer);
      for (let i = 0; i < batch; i++) view.setInt32(i * SIZE + NUMBER_AT, next++);
      port.postMessage(bytes.buffer, batch > 1 ? [bytes.buffer] : []);
    }
    return 0;
  };
};

export const receivePosted: Role<{ port: MessagePort }> = (_arena, { port }) => {
  let total = 0;
  let left = 0;
  let sum = 0;
  let finish = (): void => {};
  port.on("message", (buffer: ArrayBuffer) => {
    const view = new DataView(buffer);
    for (let at = 0; at < buffer.byteLength; at += SIZE, left--) {
      sum = (sum + view.getInt32(at + NUMBER_AT)) | 0;
      if (++total % WINDOW === 0) port.postMessage(null);
    }
    if (left === 0) finish();
  });
  return async (count) => {
    left += count;
    if (left > 0) await new Promise<void>((resolve) => (finish = resolve));
    const result = sum;
    sum = 0;
    return result;
  };
};

// 64-byte datagrams numbered 0, 1, 2, … over loopback. The sender stays within a window of the receiver,
// which it learns of through shared memory, so that none is lost and the sum can be checked.
import { createSocket } from "node:dgram";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Packet, type PacketHandle, PacketPool, Port } from "ringway";
import type { Role } from "../shipped.js";

interface Link {
  port: number;
  /** How many have been received; then whether the receiver is listening. */
  progress: Int32Array;
}

const SIZE = 64;
const BURST = 64;
/** Fits the smallest receive buffer that Linux gives by default. */
const WINDOW = 192;

function awaitRoom({ progress }: Link, sent: number): void {
  while (Atomics.load(progress, 1) === 0 || sent - Atomics.load(progress, 0) > WINDOW - BURST);
}

export const sendOnPort: Role<Link> = (arena, link) => {
  const pool = PacketPool.open(arena, "pool");
  const opening = Port.open(`udp://127.0.0.1:${link.port}`, { pool, mode: "transmit" });
  const burst = arena.createBurst<PacketHandle>(BURST);
  const packet = new Packet(arena);
  let total = 0;
  return async (count) => {
    const port = await opening;
    for (let next = 0; next < count; total += BURST) {
      awaitRoom(link, total);
      pool.allocBulk(SIZE, burst);
      for (let i = 0; i < BURST; i++) {
        packet.bind(burst[i]).fill(1);
        packet.setUint32(0, next++);
      }
      for (let sent = 0; sent < BURST;) sent += port.transmit(burst, sent);
    }
    return 0;
  };
};

export const receiveOnPort: Role<Link> = (arena, { port: number, progress }) => {
  const pool = PacketPool.open(arena, "pool");
  const opening = Port.open(`udp://127.0.0.1:${number}`, { pool, mode: "receive" });
  const burst = arena.createBurst<PacketHandle>(BURST);
  const packet = new Packet(arena);
  return async (count) => {
    const port = await opening;
    Atomics.store(progress, 1, 1);
    let sum = 0;
    for (let left = count; left > 0;) {
      const got = port.receive(burst);
      for (let i = 0; i < got; i++) sum = (sum + packet.bind(burst[i]).getInt32(0)) | 0;
      pool.freeBurst(burst, 0, got);
      Atomics.add(progress, 0, got);
      left -= got;
    }
    return sum;
  };
};

export const sendOnDgram: Role<Link> = (_arena, link) => {
  const socket = createSocket("udp4");
  const connecting = new Promise<void>((resolve) => socket.connect(link.port, "127.0.0.1", resolve));
  let total = 0;
  return async (count) => {
    await connecting;
    for (let next = 0; next < count; total += BURST) {
      awaitRoom(link, total);
      for (let i = 0; i < BURST; i++) {
        const bytes = Buffer.allocUnsafe(SIZE).fill(1);
        bytes.writeInt32BE(next++);
        socket.send(bytes);
      }
      await nextTurn();
    }
    return 0;
  };
};

export const receiveOnDgram: Role<Link> = (_arena, { port, progress }) => {
  let left = 0;
  let sum = 0;
  let finish = (): void => {};
  createSocket("udp4", (bytes) => {
    sum = (sum + bytes.readInt32BE()) | 0;
    Atomics.add(progress, 0, 1);
    if (--left === 0) finish();
  }).bind(port, "127.0.0.1", () => Atomics.store(progress, 1, 1));
  return async (count) => {
    if ((left += count) > 0) await new Promise<void>((resolve) => (finish = resolve));
    const result = sum;
    sum = 0;
    return result;
  };
};

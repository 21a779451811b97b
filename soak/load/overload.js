// A slow pipeline is flooded through a UDP port on loopback. Every datagram must be delivered once, or be a counted drop.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { promisify } from "node:util";
import { definePort, Packet, pipeline } from "ringway";
import { missesOf } from "./misses.js";

const HOST = "127.0.0.1";
const DATAGRAMS = 400_000;
const AT_ONCE = 100;
const LONGEST = 256;

async function freePort() {
  const socket = createSocket("udp4").bind(0, HOST);
  await once(socket, "listening");
  const { port } = socket.address();
  await once(socket.close(), "close");
  return port;
}

/** Sends numbered datagrams with Node's own sockets. One in each batch is too long for the pool. */
async function flood(port) {
  const socket = createSocket("udp4");
  socket.connect(port, HOST);
  await once(socket, "connect");
  const send = promisify(socket.send.bind(socket));
  const datagram = (number) => {
    const bytes = Buffer.alloc(number % AT_ONCE === 0 ? LONGEST + 1 : 64);
    bytes.writeUInt32BE(number);
    return bytes;
  };
  try {
    for (let first = 0; first < DATAGRAMS; first += AT_ONCE)
      await Promise.all(Array.from({ length: AT_ONCE }, (_, i) => send(datagram(first + i))));
  } finally {
    socket.close();
  }
}

export async function overload() {
  const port = await freePort();
  const arrivals = new Uint8Array(DATAGRAMS);
  let markOpen;
  const opened = new Promise((resolve) => (markOpen = resolve));
  const sink = definePort(({ pool }) => {
    const packet = new Packet(pool.arena);
    markOpen();
    return {
      transmit(packets, start, end) {
        for (let i = start; i < end; i++) arrivals[packet.bind(packets[i]).getUint32(0)]++;
        pool.freeBurst(packets, start, end);
        return end - start;
      },
    };
  });
  const run = pipeline({ pool: { num: 2048, len: LONGEST, maxLen: LONGEST }, ringCapacity: 256 })
    .from(`udp://${HOST}:${port}`)
    .stage(new URL("./slow-stage.js", import.meta.url))
    .to(sink)
    .start();
  try {
    // A sink opens only once the source has, so nothing is sent to a port that is not ours.
    await Promise.race([opened, run.done]);
    await flood(port);
  } finally {
    run.stop();
  }
  const report = await run.done;

  const drops = {};
  for (const [reason, count] of report.stages.flatMap((stage) => Object.entries(stage.drops)))
    drops[reason] = (drops[reason] ?? 0) + count;
  const dropped = Object.values(drops).reduce((sum, count) => sum + count, 0);
  const delivered = arrivals.reduce((sum, count) => sum + count, 0);
  const unaccounted = DATAGRAMS - delivered - dropped;
  const { method } = report.stages[0];
  return {
    method,
    sent: DATAGRAMS,
    delivered,
    drops,
    unaccounted,
    misses: missesOf(
      [method !== "node:dgram", "the kernel's drops can be seen only on Linux, with koffi"],
      [unaccounted === 0, `${unaccounted} datagrams were neither delivered nor counted as drops`],
      [arrivals.every((count) => count <= 1), "a datagram was delivered twice"],
      [delivered === report.stages.at(-1).sent, "the report's count differs from what the sink got"],
      [delivered > 0 && drops.kernel > 0 && drops.truncated > 0, "the port was not overloaded"],
      [report.pool.inUse === 0, `${report.pool.inUse} packets were never freed`],
    ),
  };
}

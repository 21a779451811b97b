import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import { Packet, PacketPool, pipeline, Port } from "ringway";
import { beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { realTime } from "../../dist/shm/index.js";
import { join, pattern, u32 } from "../support/frames.js";
import { code, smallArena } from "../support/index.js";

const IS_FAST = process.platform === "linux" && (await import("koffi").then(Boolean, () => false));
let pool, packet;

async function bound(host) {
  const socket = createSocket(host === "::1" ? "udp6" : "udp4").bind(0, host);
  await once(socket, "listening");
  return socket;
}

const HAS_IPV6 = await bound("::1").then(
  (socket) => Boolean(socket.close()),
  () => false,
);

async function freeAddress(host = "127.0.0.1") {
  const socket = await bound(host);
  const { port } = socket.address();
  await once(socket.close(), "close");
  return `${host === "::1" ? "[::1]" : host}:${port}`;
}

async function open(name, mode, from = pool) {
  const port = await Port.open(name, { pool: from, mode });
  onTestFinished(() => port.close());
  return port;
}

/** Every third goes as a reference in small segments. */
async function send(port, payloads) {
  const handles = Int32Array.from(payloads, (bytes, i) => {
    packet.bind(pool.alloc(bytes.length)).copyIn(0, bytes);
    if (i % 3 > 0 || bytes.length < 200) return packet.handle;
    const reference = packet.reference();
    packet.free();
    return reference;
  });
  for (let at = 0; at < handles.length;) at += await port.transmitAsync(handles, at);
}

async function receive(port, count) {
  const got = [];
  const burst = new Int32Array(16);
  while (got.length < count) {
    for (const handle of burst.subarray(0, await port.receiveAsync(burst))) {
      expect(Math.abs(packet.bind(handle).seconds - Date.now() / 1000)).toBeLessThan(120);
      got.push(Buffer.from(packet.toBytes()).toString("hex"));
      packet.free();
    }
  }
  return got;
}

const hex = (payloads) => payloads.map((bytes) => bytes.toString("hex"));

beforeEach(() => {
  pool = PacketPool.create(smallArena(64), "pool", { len: 256, num: 2000 });
  packet = new Packet(pool.arena);
});

describe.each([
  ["recvmmsg and sendmmsg", "", IS_FAST],
  ["node:dgram", "method=dgram,", true],
])("with %s", (method, option, available) => {
  const url = (address, more = "linktype=101") => `udp://${address}?${option}${more}`;

  test.skipIf(!available).each(["127.0.0.1", ...(HAS_IPV6 ? ["::1"] : [])])(
    "datagrams of any length arrive whole and in order on %s",
    async (host) => {
      const address = await freeAddress(host);
      const [receiver, sender] = [await open(url(address), "receive"), await open(url(address), "transmit")];
      const payloads = [...Array(70).fill(100), 0, 1, 255, 256, 257, 1500, 9000, 65_000, 65_600, 7].map(
        (length, i) => pattern(length, i),
      );
      await send(sender, payloads);
      expect(await receive(receiver, 79)).toEqual(hex(payloads.filter((bytes) => bytes.length !== 65_600)));
      await Promise.all([receiver.close(), sender.close()]);
      expect([receiver.method, receiver.linkType, sender.stats().drops, pool.stats().inUse]).toEqual([
        method,
        101,
        { "too large": 1 },
        0,
      ]);
    },
  );

  test.skipIf(!available)("VXLAN framing is what RFC 7348 says, both ways on one port", async () => {
    const other = await bound("127.0.0.1");
    onTestFinished(() => void other.close());
    const local = await freeAddress();
    const port = await open(url(`127.0.0.1:${other.address().port}`, `vxlan=70000,local=${local}`), "both");
    const header = (identifier) => join(u32(0x08000000), u32(identifier << 8));
    await send(port, [pattern(600)]);
    expect((await once(other, "message"))[0]).toEqual(join(header(70000), pattern(600)));
    for (const datagram of [join(header(5), pattern(60)), pattern(3), join(header(70000), pattern(300))])
      other.send(datagram, Number(local.split(":")[1]), "127.0.0.1");
    expect([await receive(port, 1), port.stats().drops]).toEqual([
      hex([pattern(300)]),
      { "other network": 1, malformed: 1 },
    ]);
  });

  test.skipIf(!available)("what the pool cannot hold is counted, and a taken address is named", async () => {
    const address = await freeAddress();
    const small = PacketPool.create(pool.arena, "small", { len: 100, num: 4, unsegmented: true });
    const receiver = await open(url(address), "receive", small);
    await send(await open(url(address), "transmit"), [pattern(101), ...Array(9).fill(pattern(100))]);
    expect([(await receive(receiver, 9)).length, receiver.stats().drops]).toEqual([9, { truncated: 1 }]);
    await expect(open(url(address), "receive")).rejects.toEqual(
      code("ERR_IO", /cannot bind: address already in use/),
    );
  });

  test.skipIf(!available)("timestamps follow the wall clock when it steps, either way", async () => {
    const address = await freeAddress();
    const [receiver, sender] = [await open(url(address), "receive"), await open(url(address), "transmit")];
    const { now } = Date;
    const clock = vi.spyOn(realTime, "dateMs");
    onTestFinished(() => clock.mockRestore());
    const burst = new Int32Array(1);
    for (const stepMs of [3_600_000, -86_400_000, 20, 0]) {
      clock.mockImplementation(() => now() + stepMs);
      await delay(3);
      const before = realTime.dateMs();
      await send(sender, [pattern(10)]);
      await receiver.receiveAsync(burst);
      const stampMs = Number(packet.bind(burst[0]).timestamp / 1_000_000n);
      expect(stampMs).toBeGreaterThanOrEqual(before - 2);
      expect(stampMs).toBeLessThanOrEqual(realTime.dateMs() + 2);
    }
  });

  test.skipIf(!available)("sixteen idle ports leave the program's file reads their threads", async () => {
    const large = PacketPool.create(smallArena(128), "pool", { len: 256, num: 2000 });
    const ports = [];
    for (let i = 0; i < 16; i++) ports.push(await open(url(await freeAddress()), "receive", large));
    // A wait that held one of libuv's four threads would have to end before a read that is queued behind it could.
    const ended = vi.fn();
    const timers = vi.spyOn(realTime, "setTimeout").mockImplementation(() => {});
    onTestFinished(() => timers.mockRestore());
    for (const port of ports) port.ready("receive").then(ended);
    await readFile(new URL(import.meta.url));
    expect(ended).not.toHaveBeenCalled();
  });

  test.skipIf(!available)("an idle port on a worker ends with its pipeline, however that ends", async () => {
    const idle = pipeline()
      .from(url(await freeAddress()), { seconds: 0.3 })
      .to("null:");
    expect((await idle.run()).stages[0]).toMatchObject({ received: 0, method });
    await expect(
      pipeline()
        .from(url(await freeAddress()))
        .to("null:")
        .run({ signal: AbortSignal.timeout(600) }),
    ).rejects.toMatchObject({ name: "TimeoutError" });
  });
});

test.skipIf(!IS_FAST)(
  "under overload, every datagram is either received or counted as the kernel's drop",
  async () => {
    const address = `udp://${await freeAddress()}`;
    const receiver = await open(address, "receive");
    const { stages } = await pipeline({ inline: true }).from("gen:count=60000,size=1000").to(address).run();
    const dropped = receiver.stats().drops.kernel;
    expect(dropped).toBeGreaterThan(0);
    await receive(receiver, stages[1].sent - dropped);
    expect([receiver.receive(new Int32Array(1)), receiver.stats().rxPackets + dropped]).toEqual([0, 60_000]);
  },
);

test.skipIf(!IS_FAST)("a large datagram never blocks a small pool for good", async () => {
  const address = `udp://${await freeAddress()}`;
  const receiver = await open(
    address,
    "receive",
    PacketPool.create(pool.arena, "small", { num: 12, len: 1024 }),
  );
  await send(await open(address, "transmit"), [pattern(9000), pattern(12_000), pattern(5)]);
  expect([await receive(receiver, 2), receiver.stats().drops]).toEqual([
    hex([pattern(9000), pattern(5)]),
    { "no buffer": 1 },
  ]);
});

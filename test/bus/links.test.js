import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { connect as connectToNats } from "nats";
import { Bus, Endpoint, linkLocal, linkNats, Observer, Queue, toPrometheus } from "ringway";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { realTime } from "../../dist/shm/index.js";
import { code, hasTool, IS_WINDOWS, launch, scratch, smallArena } from "../support/index.js";
import { GONE, party } from "./party.js";

const path = scratch();
const eventually = (check) => vi.waitUntil(check, { timeout: 60_000, interval: 5 });

function start(command, args) {
  const { child, done } = launch(command, args);
  const kill = () => (child.kill("SIGKILL"), done);
  onTestFinished(kill);
  return { child, kill };
}

function peer(options) {
  const { child, kill } = start(process.execPath, [
    fileURLToPath(new URL("./peer.js", import.meta.url)),
    JSON.stringify(options),
  ]);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return { kill, next: async () => JSON.parse((await lines.next()).value) };
}

async function natsServer(...options) {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const boot = async () => {
    const server = start("nats-server", [
      "-a",
      "127.0.0.1",
      "-p",
      String(port),
      "--user",
      "me",
      "--pass",
      "secret",
      ...options,
    ]);
    for await (const line of createInterface(server.child.stderr))
      if (line.includes("Server is ready")) break;
    server.child.stderr.resume();
    return server;
  };
  let server = await boot();
  const nats = { servers: `127.0.0.1:${port}`, user: "me", pass: "secret", reconnectTimeWait: 50 };
  return { nats, port, restart: async () => (await server.kill(), (server = await boot())) };
}

/** A bus of its own arena, as another process would have. */
async function linked({ nats, directory }, options = {}) {
  const bus = Bus.create(smallArena(64), "test");
  const link = await (nats
    ? linkNats(bus, { connection: nats, ...options })
    : linkLocal(bus, { directory, ...options }));
  onTestFinished(() => link.close());
  return { bus, link };
}

const NO_GAP = { event: "gone", count: expect.toSatisfy((count) => count > 3000), gaps: 0, after: 0 };

describe.each([
  [IS_WINDOWS ? "named pipes" : "Unix sockets", true, async () => ({ directory: path("d") })],
  ["NATS", hasTool("nats-server"), natsServer],
])("over %s", (_name, available, setUp) => {
  test.skipIf(!available)(
    "kill -9 on either side fires the other's monitor, with no gap before it",
    async () => {
      const { directory, nats } = await setUp();
      const tally = peer({ role: "tally", directory, nats });
      let counter = peer({ role: "counter", directory, nats });
      await tally.next();
      await counter.kill();
      expect(await tally.next()).toEqual(NO_GAP);
      counter = peer({ role: "counter", directory, nats });
      await tally.next();
      await tally.kill();
      expect(await counter.next()).toMatchObject({ event: "gone" });
      if (directory) await eventually(() => readdirSync(`${directory}/bus-test`).length === 1);
    },
  );

  test.skipIf(!available)(
    "three buses meet, and a full receiver holds back only its own senders and monitors",
    async () => {
      const where = await setUp();
      const [x, y, z] = await Promise.all([linked(where), linked(where), linked(where)]);
      const urgent = Queue.create(y.bus.arena, "urgent");
      const [sender, stuck, free] = [
        party(x.bus, "sender", { num: 2000 }),
        party(y.bus, "stuck", { priorities: { 1: urgent } }),
        party(y.bus, "free"),
      ];
      const [toStuck, toFree] = await Promise.all(
        ["stuck", "free"].map((name) => sender.endpoint.lookupAsync(name)),
      );
      for (const each of [stuck, free])
        each.endpoint.monitor(await each.endpoint.lookupAsync("sender"), each.make(GONE));
      await eventually(() => z.bus.list().length === 3 && z.link.peers === 2);

      // Its queue, the link's window, and the queue that stands for it here.
      const HELD = 64 + 256 + 256;
      for (let i = 0; i < HELD; i++) await sender.endpoint.sendAsync(toStuck, sender.make(i));
      await sender.endpoint.sendAsync(toStuck, sender.make(7), { priority: 1 });
      await sender.endpoint.sendAsync(toFree, sender.make(8));
      expect([stuck.read(await urgent.popAsync()).number, (await free.next()).number]).toEqual([7, 8]);
      expect(sender.endpoint.sendOrDrop(toStuck, sender.make(0))).toBe(false);

      sender.endpoint.destroy();
      expect((await free.next()).number).toBe(GONE);
      const got = [];
      while (got.at(-1) !== GONE) got.push((await stuck.next()).number);
      expect(got).toEqual([...Array(HELD).keys(), GONE]);
      await eventually(() => sender.pool.stats().inUse === 0);
    },
  );

  test.skipIf(!available)(
    "a message of megabytes arrives whole, even from a sender that closes at once, and a longer one is refused",
    async () => {
      const where = await setUp();
      const [x, y] = await Promise.all([linked(where), linked(where)]);
      const [sender, receiver] = [
        party(x.bus, "sender", { len: 3_000_001, num: 3 }),
        party(y.bus, "receiver", { len: 3_000_000, num: 1 }),
      ];
      const to = await sender.endpoint.lookupAsync("receiver");
      expect(() => sender.endpoint.send(to, sender.make(0, 3_000_001))).toThrow(
        code("ERR_TOO_LARGE", /3000000/),
      );
      for (const number of [1, 2]) sender.endpoint.send(to, sender.make(number, 3_000_000));
      await x.link.close();
      expect([await receiver.next(), await receiver.next()]).toMatchObject(
        [1, 2].map((number) => ({ number, length: 3_000_000 })),
      );
      await eventually(() => y.bus.list().length === 1);
    },
  );
});

test("peers that come and go add no Prometheus series", async () => {
  const where = { directory: path("d") };
  const { bus } = await linked(where);
  const observer = new Observer(bus.arena);
  const seen = new Set();
  for (let round = 0; round < 5; round++) {
    const visitor = await linked(where);
    party(visitor.bus, `plain-${round}`);
    party(visitor.bus, "urgent", { priorities: { 1: Queue.create(visitor.bus.arena, "urgent") } });
    await eventually(() => bus.list().length === 2);
    for (const [series] of toPrometheus(observer.snapshot()).matchAll(/^ringway_ring_size\S+/gm))
      seen.add(series);
    await visitor.link.close();
    await eventually(() => observer.snapshot().rings.length === 0);
  }
  expect(seen.size).toBe(3);
});

test("closing a link loses nothing that was sent", async () => {
  const where = { directory: path("d") };
  const [x, y] = await Promise.all([linked(where), linked(where)]);
  const [sender, receiver] = [
    party(x.bus, "sender", { len: 4000 }),
    party(y.bus, "receiver", { len: 4000, num: 3000, capacity: 4096 }),
  ];
  const to = await sender.endpoint.lookupAsync("receiver");
  const gone = receiver.endpoint.monitorAsync(await receiver.endpoint.lookupAsync("sender"));
  for (let i = 0; i < 2000; i++) await sender.endpoint.sendAsync(to, sender.make(i, 4000));
  await Promise.all([x.link.close(), gone]);
  expect(receiver.queue.size).toBe(2000);
});

test("endpoints that come and go behind a full receiver are gone at once, and cost the link nothing", async () => {
  const where = { directory: path("d") };
  const errors = [];
  const [x, y] = await Promise.all([
    linked(where),
    linked(where, { onError: (error) => errors.push(error) }),
  ]);
  const [sender, stuck] = [party(x.bus, "sender"), party(y.bus, "stuck")];
  const to = await sender.endpoint.lookupAsync("stuck");
  for (let i = 0; i < 500; i++) await sender.endpoint.sendAsync(to, sender.make(i));
  const seen = stuck.endpoint.lookupAsync("last");
  for (let i = 700; i >= 0; i--)
    Endpoint.create(x.bus, i === 0 ? "last" : "brief", { pool: sender.pool, queue: sender.queue }).destroy();
  await stuck.endpoint.monitorAsync(await seen);
  for (let i = 0; i < 500; i++) expect((await stuck.next()).number).toBe(i);
  expect(errors).toEqual([]);
});

describe.skipIf(IS_WINDOWS)("a peer on a Unix socket", () => {
  const frame = (type, words, bytes = "") => {
    const body = Buffer.concat([
      Buffer.of(type),
      Buffer.from(Int32Array.from(words).buffer),
      Buffer.from(bytes),
    ]);
    return Buffer.concat([Buffer.from(Int32Array.of(body.length).buffer), body]);
  };
  const hello = frame(0, [0x53554252, 1], "stranger");
  const announce = frame(1, [5, 64, 0, 0, 0, 0, 0, 0, 0, 0], "stranger");

  test("that sends nonsense is disconnected, and harms no one else", async () => {
    const directory = path("d");
    const errors = [];
    const victim = await linked({ directory }, { onError: (error) => errors.push(error.code) });
    const socket = `${directory}/bus-test/${readdirSync(`${directory}/bus-test`)[0]}`;
    const [target, stuck, friend] = [
      party(victim.bus, "target"),
      party(victim.bus, "stuck"),
      party((await linked({ directory })).bus, "friend"),
    ];
    const to = await friend.endpoint.lookupAsync("target");
    const say = (bytes, how) =>
      new Promise((resolve) => {
        const stranger = connect(socket)
          .on("error", () => {})
          .on("close", resolve)
          .resume();
        stranger[how](bytes);
      });
    const nonsense = [
      [Buffer.from("GET / HTTP/1.1\r\n\r\n")],
      [frame(0, [0x53554252, 2])],
      [announce],
      [hello, hello],
      [hello, Buffer.of(255, 255, 255, 127)],
      [hello, frame(9, [])],
      [hello, frame(2, [1])],
      [hello, frame(2, [5, target.address, 0], "from nobody")],
      [hello, announce, announce],
      [hello, frame(1, [5, 64, 9, 0, 0, 0, 0, 0, 0, 0])],
      [hello, announce, frame(2, [5, target.address, 0], "x".repeat(65))],
      [hello, announce, frame(2, [5, target.address, 8], "1234")],
      [hello, announce, frame(3, [5, 0, 1])],
      [hello, announce, ...Array(2000).fill(frame(2, [5, stuck.address, 0], "1234"))],
      [hello, ...Array.from({ length: 600 }, (_, i) => frame(1, [i, 64, 0, 0, 0, 0, 0, 0, 0, 0], "flood"))],
    ];
    for (const frames of nonsense) await say(Buffer.concat(frames), "write");
    expect(errors).toEqual(nonsense.map(() => "ERR_PROTOCOL"));

    const word = fc.constantFrom(0, 1, 5, 7, -1, 2 ** 31 - 1, stuck.address);
    const frames = fc.array(
      fc.tuple(fc.nat(5), fc.array(word, { maxLength: 11, size: "max" }), fc.uint8Array({ maxLength: 9 })),
    );
    for (const sample of fc.sample(frames, 150))
      await say(Buffer.concat([hello, announce, ...sample.map((each) => frame(...each))]), "end");

    await friend.endpoint.sendAsync(to, friend.make(42));
    expect((await target.next()).number).toBe(42);
    stuck.endpoint.destroy();
    await eventually(() => victim.bus.list().length === 2 && victim.link.peers === 1);
  });

  test("that says no hello, or cannot be reached, is reported", async () => {
    const directory = path("d");
    const errors = [];
    await linked({ directory }, { onError: (error) => errors.push(error) });
    const [name] = readdirSync(`${directory}/bus-test`);
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    const timers = vi.spyOn(realTime, "setTimeout").mockImplementation(setTimeout);
    try {
      const stranger = connect(`${directory}/bus-test/${name}`);
      await once(stranger, "data");
      vi.advanceTimersByTime(10_000);
      await once(stranger, "close");
    } finally {
      timers.mockRestore();
      vi.useRealTimers();
    }
    expect(errors.splice(0)).toEqual([code("ERR_PEER_LOST", /hello/)]);
    symlinkSync("f".repeat(16), `${directory}/bus-test/${"f".repeat(16)}`);
    await eventually(() => errors.length > 0);
    expect(errors[0]).toEqual(code("ERR_IO", /cannot reach a peer: .*ELOOP/));
  });

  test("is not looked for in a directory that others can enter", async () => {
    const directory = path("d");
    mkdirSync(directory);
    chmodSync(directory, 0o755);
    await expect(linked({ directory })).rejects.toEqual(code("ERR_PERMISSION", /mode 700/));
  });
});

describe.skipIf(!hasTool("nats-server"))("NATS", () => {
  test("a server restart fires monitors with no gap before them, and the two find each other again", async () => {
    const { nats, restart } = await natsServer();
    const [tally, counter] = ["tally", "counter"].map((role) => peer({ role, nats }));
    await tally.next();
    await restart();
    expect([await tally.next(), (await counter.next()).event, await tally.next()]).toEqual([
      NO_GAP,
      "gone",
      { event: "flowing" },
    ]);
  });

  test("a piece that is lost on the way becomes a disconnection, not a gap", async () => {
    const { nats, port } = await natsServer();
    let loses = false;
    const relay = createServer((client) => {
      const server = connect(port, "127.0.0.1").on("error", () => {});
      server.pipe(client).on("error", () => {});
      // Sends one publication astray, by changing a letter of its subject.
      client.on("data", (chunk) => {
        const at = loses ? chunk.toString("latin1").search(/PUB ringway\.test\.[0-9a-f]{16} /) : -1;
        if (at >= 0) (chunk.write("x", at + 4), (loses = false));
        server.write(chunk);
      });
    }).listen(0, "127.0.0.1");
    onTestFinished(() => void relay.close());
    await once(relay, "listening");
    const tally = peer({ role: "tally", nats });
    peer({ role: "counter", nats: { ...nats, servers: `127.0.0.1:${relay.address().port}` } });
    await tally.next();
    loses = true;
    expect([await tally.next(), await tally.next()]).toEqual([NO_GAP, { event: "flowing" }]);
  });

  test("onError hears why a session has ended, unless the peer closed it", async () => {
    const { nats, restart } = await natsServer();
    const errors = [];
    const { link } = await linked({ nats }, { timeoutMs: 500, onError: (error) => errors.push(error) });
    const nextError = () => eventually(() => errors.shift());

    // A peer played by hand. It has the lowest id, so it is the one to begin sessions.
    const client = await connectToNats(nats);
    onTestFinished(() => client.close());
    const { data } = await new Promise((resolve) =>
      client.subscribe("ringway.test.all", { max: 1, callback: (_error, message) => resolve(message) }),
    );
    const subject = `ringway.test.${Buffer.from(data).toString("hex", 0, 8)}`;
    const say = (session, ...numbers) => {
      for (const number of numbers)
        client.publish(subject, new Uint8Array(Int32Array.of(0, 0, 1, session, number).buffer));
    };
    const RESET = -1;

    say(1, 0, 1);
    expect(await nextError()).toEqual(code("ERR_PEER_LOST", /silent for 500 ms/));
    say(2, 0, RESET);
    say(3, 0, 2);
    expect(await nextError()).toEqual(code("ERR_PEER_LOST", /lost on the way/));
    say(4, 0);
    say(5, 0, RESET);
    expect(await nextError()).toEqual(code("ERR_PEER_LOST", /begun another/));
    await client.close();
    await restart();
    expect(await nextError()).toEqual(code("ERR_IO", /lost the NATS server/));
    await link.close();
    expect(errors).toEqual([]);
  });

  test.skipIf(!hasTool("openssl"))("credentials and TLS options are passed through", async () => {
    const [key, certificate] = [path("key.pem"), path("cert.pem")];
    const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost"];
    spawnSync("openssl", [
      "req",
      "-x509",
      "-newkey",
      "rsa:2048",
      "-nodes",
      "-keyout",
      key,
      "-out",
      certificate,
      ...subject,
    ]);
    const { nats } = await natsServer("--tls", "--tlscert", certificate, "--tlskey", key);
    const trusting = { ...nats, tls: { caFile: certificate } };
    await expect(linked({ nats })).rejects.toEqual(code("ERR_IO", /certificate/));
    await expect(linked({ nats: { ...trusting, pass: "wrong" } })).rejects.toEqual(
      code("ERR_IO", /Authorization/),
    );
    const [{ link }] = await Promise.all([linked({ nats: trusting }), linked({ nats: trusting })]);
    await eventually(() => link.peers === 1);
  });
});

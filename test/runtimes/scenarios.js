// A tour of the library that needs no test runner and sets no timer of its own. It runs on Bun and Deno, and on Node under
// fake timers. Each scenario gets a folder of its own, and throws if something is wrong.
import { deepStrictEqual as equal, ok, rejects } from "node:assert";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as ringway from "ringway";
import { GONE, party } from "../bus/party.js";
import { Tick, ticks } from "../messages/stages/records.js";
import { onThread, startThread } from "../support/threads.js";

const { Arena, Barrier, BufferPool, Bus, PacketPool, pipeline, Port, Queue, RecordRing, Ring, Scheduler } =
  ringway;
const { experiment, simulation, TimeoutPool, TimerPool } = ringway;

const near = (path) => new URL(path, import.meta.url);
const [ROLES, TICKER, PLAYER] = ["roles", "ticker-stage", "player-stage"].map((name) => near(`./${name}.js`));
const FLAKY = near("../pipeline/stages/flaky.js");
const smallArena = () => Arena.create({ size: 32 << 20 });
const numbered = (count) => Array.from({ length: count }, (_, mark) => ({ data: new Uint8Array(64), mark }));
/** No library of fake timers replaces this clock. */
const uptimeMs = () => 1000 * process.uptime();

/** Each blocking call with a time limit, set up so that it has to wait, and what it returns when the time is up. */
function blockedCalls(arena) {
  const [burst, record] = [new Int32Array(1), new Uint8Array(8)];
  const pool = BufferPool.create(arena, "pool", { num: 64, len: 8 });
  const reader = Ring.create(arena, "empty").reader();
  const writer = Ring.create(arena, "full", { capacity: 2 }).writer();
  while (writer.push(1));
  const crowded = Ring.create(arena, "crowded", { capacity: 2, writers: "many" });
  const buffered = crowded.writer({ buffer: 2 });
  buffered.push(1);
  crowded.writer().pushBurst(Int32Array.of(1, 2));
  const recordReader = RecordRing.create(arena, "no records").reader();
  const recordWriter = RecordRing.create(arena, "many records", { capacity: 256 }).writer();
  while (recordWriter.write(record));
  const [empty, full] = ["empty queue", "full queue"].map((name) =>
    Queue.create(arena, name, { capacity: 2 }),
  );
  while (full.push(pool.alloc()));
  const sender = party(Bus.create(arena, "bus"), "sender", { capacity: 2 });
  while (sender.endpoint.send(sender.address, sender.make(1)));
  return {
    "reader.pop": [(ms) => reader.pop(ms), undefined],
    "reader.popBurst": [(ms) => reader.popBurst(burst, 0, 1, ms), 0],
    "reader.popBulk": [(ms) => reader.popBulk(burst, 0, 1, ms), false],
    "writer.push": [(ms) => writer.push(1, ms), false],
    "writer.pushBurst": [(ms) => writer.pushBurst(burst, 0, 1, ms), 0],
    "writer.pushBulk": [(ms) => writer.pushBulk(burst, 0, 1, ms), false],
    "writer.flush": [(ms) => buffered.flush(ms), false],
    "recordReader.read": [(ms) => recordReader.read(() => {}, 1, ms), 0],
    "recordWriter.claim": [(ms) => recordWriter.claim(8, ms), undefined],
    "recordWriter.write": [(ms) => recordWriter.write(record, ms), false],
    "queue.pop": [(ms) => empty.pop(ms), undefined],
    "queue.popBurst": [(ms) => empty.popBurst(burst, 0, 1, ms), 0],
    "queue.push": [(ms) => full.push(pool.alloc(), ms), false],
    "queue.pushBurst": [(ms) => full.pushBurst(Int32Array.of(pool.alloc()), 0, 1, ms), 0],
    "scheduler.schedule": [(ms) => new Scheduler(arena).schedule(burst, ms), 0],
    "endpoint.send": [(ms) => sender.endpoint.send(sender.address, sender.make(1), ms), false],
    "barrier.wait": [(ms) => Barrier.create(arena, "barrier", { parties: 2 }).wait(ms), false],
  };
}

function timersIn(arena) {
  const timers = TimerPool.create(arena, "timers", { capacity: 1, resolutionNs: 1000 });
  const timeouts = TimeoutPool.create(arena, "timeouts", { num: 1 });
  const queue = Queue.create(arena, "queue");
  return { timers, queue, setIn: (ms) => timers.set(timers.alloc(queue, 7), 1000 * ms, timeouts.alloc()) };
}

/** Starts a worker that holds three events. Once it is reclaimed, it must have stopped, and the pool must be whole. */
async function loseWorker(role, stay) {
  const arena = smallArena();
  const pool = BufferPool.create(arena, "pool", { num: 64, len: 8 });
  const [queue, ready] = [Queue.create(arena, "queue"), Ring.create(arena, "ready").reader()];
  const steps = new Int32Array(new SharedArrayBuffer(4));
  const worker = startThread(ROLES, role, arena, { stay, steps }).on("error", () => {});
  const exited = arena.supervise(worker);
  await ready.popAsync();
  if (stay !== "throw" && stay !== "exit") worker.terminate();
  await exited;
  const [before] = steps;
  queue.pop(30);
  const { inUse, lost } = pool.stats();
  equal([inUse, steps[0]], [0, before]);
  // A busy worker may have had a fourth in hand.
  ok(lost === 3 || (lost === 4 && stay === "busy"), `${lost} are lost`);
  pool.check();
}

async function runFlaky(how) {
  const arena = Arena.create();
  const delivered = [];
  const { stages } = await pipeline({ arena, onIncident() {} })
    .from(numbered(1000))
    .stage(FLAKY, { options: { on: [500], how }, restart: {} })
    .to((packet) => void delivered.push(packet.mark))
    .run();
  const { restarts, lost, freed } = stages[1];
  equal([restarts, delivered.length + lost + freed, arena.list()], [1, 1000, []]);
}

async function freePort() {
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  await once(socket, "listening");
  const { port } = socket.address();
  await once(socket.close(), "close");
  return port;
}

async function overUdp(query) {
  const pool = PacketPool.create(smallArena(), "pool", { num: 512 });
  const address = `udp://127.0.0.1:${await freePort()}${query}`;
  const receiver = await Port.open(address, { pool, mode: "receive" });
  // The receiver has to wait, since the sender starts later.
  const sending = pipeline().from("gen:count=20,size=100").to(address).run();
  const burst = new Int32Array(20);
  for (let count = 0; count < 20;) count += await receiver.receiveAsync(burst, count);
  equal(
    [...burst].map((handle) => new ringway.Packet(pool.arena).bind(handle).length),
    Array(20).fill(100),
  );
  await Promise.all([sending, receiver.close()]);
}

const rally = (threads = [], options) =>
  simulation()
    .stage("a", PLAYER, { options, thread: threads[0] })
    .stage("b", PLAYER, { thread: threads[1] })
    .link("a", "b", { delayNs: 1e6 })
    .link("b", "a", { delayNs: 1e6 });

/** Those that start no thread. */
export const QUICK = {
  "every blocking call returns when its time is up, and not before"() {
    for (const [name, [call, result]] of Object.entries(blockedCalls(smallArena()))) {
      const start = uptimeMs();
      equal(call(5), result, name);
      ok(uptimeMs() - start >= 4, `${name} returns early`);
    }
  },

  "a timer ends a blocking wait"() {
    const { queue, setIn } = timersIn(smallArena());
    setIn(10);
    ok(queue.pop(Infinity) !== undefined);
  },

  async "a timer, and a signal, end an async wait"() {
    const { queue, setIn } = timersIn(smallArena());
    setIn(10);
    await queue.popAsync();
    await rejects(queue.popAsync({ signal: AbortSignal.timeout(10) }), { name: "TimeoutError" });
  },

  async "async ends of a ring take turns"() {
    const ring = Ring.create(smallArena(), "ring", { capacity: 4 });
    const [writer, reader] = [ring.writer(), ring.reader()];
    const write = async () => {
      for (let i = 0; i < 500; i++) await writer.pushAsync(i);
    };
    const writing = write();
    for (let i = 0; i < 500; i++) equal(await reader.popAsync(), i);
    await writing;
  },

  async "an inline pipeline keeps a rate for a time"() {
    const { stages, seconds } = await pipeline({ inline: true })
      .from("gen:", { rate: 1000, seconds: 0.1 })
      .to("null:")
      .run();
    ok(
      stages[0].sent > 0 && stages[0].sent <= 110 && seconds >= 0.09,
      `${stages[0].sent} packets in ${seconds} s`,
    );
  },

  async "a generator ends after its seconds"() {
    const { stages } = await pipeline({ inline: true }).from("gen:seconds=0.05").to("null:").run();
    ok(stages[0].sent > 0);
  },

  async "a simulation runs in virtual time"() {
    equal((await rally().run({ untilNs: 100.5e6 })).results, { a: 100, b: 100 });
  },

  async "a stage is tested"() {
    const stage = await ringway.testStage(ringway.defineFilter((packet) => packet.length > 64));
    await stage.give(new Uint8Array(64), new Uint8Array(65));
    equal([stage.sent.length, stage.dropped.length], [1, 1]);
    await stage.end();
  },
};

export const THREADED = {
  async "a worker's clock agrees with its parent's"() {
    const arena = smallArena();
    const { timers } = timersIn(arena);
    const times = [timers.now(), await onThread(ROLES, "readClock", arena), timers.now()];
    ok(times[0] <= times[1] && times[1] <= times[2], `the clock reads ${times}`);
  },

  async "a timer wakes a worker, and not early"() {
    const arena = smallArena();
    const start = uptimeMs();
    timersIn(arena).setIn(400);
    equal(await onThread(ROLES, "awaitTimeout", arena), 7);
    ok(uptimeMs() - start >= 399);
  },

  async "a source on a worker keeps a rate for a time, and a stage's timer ticks"() {
    const { stages, results } = await pipeline()
      .from("gen:", { rate: 1000, seconds: 1 })
      .stage(TICKER, { name: "ticker", workers: 1 })
      .to("null:")
      .run();
    ok(stages[2].sent > 0 && stages[2].sent <= 1010, `${stages[2].sent} packets`);
    ok(results.ticker[0] > 0);
  },

  async "copies share out a generator"() {
    const { stages, results } = await pipeline({ copies: 2 })
      .from("gen:count=50000")
      .stage(TICKER, { name: "ticker" })
      .to("null:")
      .run();
    equal([stages[2].sent, results.ticker.length], [50000, 2]);
  },

  "a stage that throws is restarted": () => runFlaky("throw"),
  "a stage whose thread exits is restarted": () => runFlaky("exit"),
  "a stage that is stuck for a while is restarted": async () => {
    const { stages } = await pipeline({ onIncident() {} })
      .from(numbered(1000))
      .stage(FLAKY, { options: { on: [500], how: "dawdle" }, watchdogMs: 300, restart: { whenStuck: true } })
      .to("null:")
      .run();
    ok(stages[1].restarts >= 1);
    equal(stages[2].sent + stages[1].freed + stages[1].lost, 1000);
  },

  async "a stage's error, and an abort, end a run"() {
    const failing = pipeline()
      .from(numbered(10))
      .stage(FLAKY, { options: { on: [5] } })
      .to("null:");
    await rejects(failing.run(), { code: "ERR_STAGE_FAILED", message: /a bad packet/ });
    const endless = pipeline().from("gen:", { rate: 100 }).stage(TICKER).to("null:");
    await rejects(endless.run({ signal: AbortSignal.timeout(300) }), { name: "TimeoutError" });
  },

  "a worker that is terminated while idle is reclaimed": () => loseWorker("hold", "idle"),
  "a worker that is terminated in a blocking wait is reclaimed": () => loseWorker("hold", "blocked"),
  "a worker that is terminated at work is reclaimed once it has stopped": () => loseWorker("hold", "busy"),
  "so is the worker of a worker that is terminated": () => loseWorker("superviseHolder", "busy"),
  "a worker that throws is reclaimed": () => loseWorker("hold", "throw"),
  "a worker that exits is reclaimed": () => loseWorker("hold", "exit"),

  async "typed messages pass an async stage on two workers in order"() {
    const sent = ticks(200);
    const got = [];
    const line = pipeline()
      .from(sent, { record: Tick })
      .stage(near("../messages/stages/lookup.js"), { workers: 2, order: "input", onEmit() {} });
    for await (const tick of line.objects(Tick)) got.push(tick);
    equal(
      got,
      sent.filter(({ number }) => number % 11 !== 3),
    );
  },

  async "captures are written, compressed and read"(folder) {
    const [first, packed, second] = ["a.pcap", "b.pcapng.gz", "c.pcap"].map((name) => join(folder, name));
    await pipeline().from("gen:count=5000").to(first).run();
    await pipeline().from(first).stage(TICKER).to(packed).run();
    await pipeline().from(packed).to(second).run();
    ok(readFileSync(first).length > 5000 * 64);
    ok(readFileSync(first).equals(readFileSync(second)));
  },

  async "a bus carries a message to a worker and back, and tells of its end"() {
    const arena = smallArena();
    const client = party(Bus.create(arena, "bus"), "client");
    const ending = onThread(ROLES, "echo", arena);
    const server = await client.endpoint.lookupAsync("server");
    client.endpoint.monitor(server, client.make(GONE));
    client.endpoint.send(server, client.make(1));
    equal([(await client.next()).number, (await client.next()).number], [2, GONE]);
    await ending;
  },

  async "two buses are linked"(folder) {
    const buses = [0, 1].map(() => Bus.create(smallArena(), "bus"));
    const links = [];
    for (const bus of buses) links.push(await ringway.linkLocal(bus, { directory: folder }));
    const [here, there] = [party(buses[0], "here"), party(buses[1], "there")];
    await here.endpoint.sendAsync(await here.endpoint.lookupAsync("there"), here.make(42));
    equal((await there.next()).number, 42);
    await Promise.all(links.map((link) => link.close()));
  },

  async "a pipe joins two pipelines"() {
    const pipe = `pipe:tour-${process.pid}`;
    const reports = await Promise.all([
      pipeline().from("gen:count=20000").to(pipe).run(),
      pipeline().from(pipe).to("null:").run(),
    ]);
    equal(reports[1].stages[1].sent, 20000);
  },

  "datagrams cross loopback": () => overUdp(""),
  "datagrams cross loopback through node:dgram": () => overUdp("?method=dgram"),

  async "a simulation runs on two threads, and ends when one fails"() {
    equal((await rally(["left", "right"]).run({ untilNs: 100.5e6 })).results, { a: 100, b: 100 });
    await rejects(rally(["left", "right"], { fails: true }).run(), { message: /on purpose/ });
  },

  async "an experiment gives the same on threads as without"() {
    const run = (threads) =>
      experiment(near("../simulation/stages/lossy-trial.js"), {
        seeds: 4,
        parameters: { loss: [0.5] },
        threads,
      });
    equal(await run(2), await run(0));
  },
};

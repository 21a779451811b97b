// Where Windows and macOS differ from Linux. What cannot be had here is simulated by a module of ./systems/.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { open } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { devNull } from "node:os";
import { basename, dirname, join, sep } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Bus, linkLocal, pipeline } from "ringway";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { pcap } from "../support/captures.js";
import * as f from "../support/frames.js";
import { CLI, code, IS_WINDOWS, launch, ringway, scratch, smallArena } from "../support/index.js";

const path = scratch();
const eventually = (check) => vi.waitUntil(check, { timeout: 60_000, interval: 5 });
const capture = (count) =>
  pcap(
    Array.from({ length: count }, (_, i) => f.numbered(i, 0, 1000)),
    { magic: 0xa1b23c4d },
  );
const SMALL = capture(3);
const LARGE = capture(3000);

function saved(name, bytes) {
  const file = path(name);
  fs.writeFileSync(file, bytes);
  return file;
}

function start(args, options) {
  const started = launch(process.execPath, args.map(String), options);
  onTestFinished(() => void started.child.kill("SIGKILL"));
  return started;
}

const preloading = (name) => ["--import", new URL(`./systems/${name}.js`, import.meta.url)];
const program = (source) => ["--input-type=module", "-e", source];

function setEnvironment(values) {
  for (const [name, value] of Object.entries(values)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

async function linked(name, options) {
  const link = await linkLocal(Bus.create(smallArena(), name), options);
  onTestFinished(() => link.close());
  return link;
}

describe("the same-file check", () => {
  const toBoth = (a, b) =>
    pipeline({ inline: true }).from("gen:count=1").to(a).from("gen:count=1").to(b).run();

  test.each(["ntfs", "none"])("tells two files from one when files' numbers are %s", async (numbers) => {
    const [source, other] = [saved("in.pcap", SMALL), saved("out.pcap", "old")];
    const env = { ...process.env, FILE_NUMBERS: numbers };
    const forward = (sink) =>
      start([...preloading("file-numbers"), CLI, "forward", source, sink], { env }).done;
    const [apart, same] = await Promise.all([
      forward(other),
      forward([dirname(source), ".", basename(source)].join(sep)),
    ]);
    expect(apart.status, apart.stderr).toBe(0);
    expect(same.stderr).toContain("is the same file as the source");
    expect([fs.readFileSync(source), fs.readFileSync(other)]).toEqual([SMALL, SMALL]);
  });

  test("refuses two spellings of a sink that is not there yet", async () => {
    const sink = path("new.pcap");
    const spellings = [[dirname(sink), ".", basename(sink)].join(sep)];
    if (process.platform !== "linux") spellings.push(sink.replace("new", "NEW"));
    for (const spelling of spellings)
      await expect(toBoth(sink, spelling)).rejects.toEqual(code("ERR_SAME_FILE", /another sink/));
  });

  test("lets two sinks share the null device", async () => {
    expect((await toBoth(devNull, devNull)).stages.map(({ sent }) => sent)).toEqual([1, 1, 1, 1]);
  });
});

describe("a standard stream that is a pipe", () => {
  test.each([0, 1])("and falls silent is ended by --seconds, with %i workers", async (workers) => {
    const { child, done } = start([CLI, "forward", "-", "-", "--seconds", 1, "--workers", workers], {
      input: null,
    });
    child.stdin.write(SMALL);
    expect(await done).toMatchObject({ status: 0, bytes: SMALL });
  });

  test.each([0, 1])("and that nobody reads does not hold up Ctrl-C, with %i workers", async (workers) => {
    const args = [...preloading("ctrl-c"), CLI, "forward", "gen:size=60000", "-", "--workers", workers];
    const { child } = start(args, { stdio: ["ignore", "pipe", "ignore", "ipc"] });
    await once(child.stdout, "data");
    child.stdout.pause();
    child.send("press");
    const [status] = await once(child, "exit");
    child.stdout.destroy();
    expect(status).toBe(130);
  });
});

test.runIf(IS_WINDOWS)("the command expands wildcards, which the shells of Windows do not", async () => {
  const folder = path("set (1)");
  fs.mkdirSync(folder);
  for (const name of ["a1.pcap", "A2.PCAP", "a33.pcap", "a4.pcapx", "a5_pcap"])
    fs.writeFileSync(join(folder, name), SMALL);
  const [flows, forward, none] = await Promise.all([
    ringway(["flows", join(folder, "*.pcap")]),
    ringway(["forward", "a?.pcap", "null:"], { cwd: folder }),
    ringway(["flows", "(*.pcap"], { cwd: folder }),
  ]);
  expect(flows.stderr).toMatch(/^9 packets/);
  expect(forward.stderr).toMatch(/^forwarded 6 packets/);
  expect(none).toMatchObject({ status: 1, stderr: expect.stringContaining("(*.pcap: cannot open") });
});

test.skipIf(process.platform === "linux")("what needs Linux is refused by name", async () => {
  const refusal = (name) => code("ERR_UNSUPPORTED", new RegExp(`${name}.*needs 64-bit Linux`));
  for (const port of ["iface:eth0", "tap:tap0", "xdp:eth0"])
    await expect(pipeline({ inline: true }).from(port).to("null:").run()).rejects.toEqual(refusal(port));
  const pinned = pipeline({ cores: [0, 0] }).from("gen:count=1");
  await expect(pinned.to("null:").run()).rejects.toEqual(refusal("cores"));
});

test("--ipfix replaces an earlier file of IPFIX", async () => {
  const file = saved("flows.ipfix", `\0\n${"earlier".repeat(1000)}`);
  const { status, stderr } = await ringway(["flows", "gen:count=1", "--ipfix", file]);
  expect(status, stderr).toBe(0);
  const bytes = fs.readFileSync(file);
  expect([bytes.readUint16BE(0), bytes.readUint16BE(2)]).toEqual([10, bytes.length]);
});

describe.skipIf(IS_WINDOWS)("under a temporary directory as long as that of macOS", () => {
  const name = randomBytes(16).toString("hex");

  function useLongDirectory() {
    const temporary = path("T").padEnd(56, "T");
    fs.mkdirSync(temporary);
    setEnvironment({ TMPDIR: temporary, XDG_RUNTIME_DIR: "", RINGWAY_DIR: "" });
    return temporary;
  }

  test("a bus with the longest name is linked, and one whose name fits stays where it was", async () => {
    const temporary = useLongDirectory();
    const own = `ringway-${process.getuid()}`;
    onTestFinished(() => fs.rmdirSync(`/tmp/${own}/bus-${name}`));
    const links = await Promise.all([linked(name), linked(name)]);
    await eventually(() => links.every(({ peers }) => peers === 1));
    await linked("b");
    expect(fs.readdirSync(join(temporary, own))).toEqual(["bus-b"]);
  });

  test("a pipe with the longest name carries packets", async () => {
    useLongDirectory();
    const [, reader] = await Promise.all([
      pipeline({ inline: true }).from("gen:count=5").to(`pipe:${name}`).run(),
      pipeline({ inline: true }).from(`pipe:${name}`).to("null:").run(),
    ]);
    expect(reader.stages[1].received).toBe(5);
  });

  test("a directory that was asked for is never swapped for another", async () => {
    await expect(linked(name, { directory: useLongDirectory() })).rejects.toEqual(
      code("ERR_TOO_LARGE", /too long for a socket/),
    );
  });
});

describe.skipIf(process.platform !== "linux")("on a simulated macOS", () => {
  const forward = (source, sink, options) =>
    start([...preloading("macos"), CLI, "forward", source, sink], options).done;

  function fifo() {
    const file = path("fifo");
    execFileSync("mkfifo", [file]);
    return file;
  }

  test("a named FIFO is read through a late start and a pause, and its end is seen", async () => {
    const [source, sink] = [fifo(), path("out.pcap")];
    const done = forward(source, sink);
    const isOpen = () => fs.openSync(source, fs.constants.O_WRONLY | fs.constants.O_NONBLOCK);
    await delay(1000);
    const first = await vi.waitFor(isOpen, { timeout: 60_000 });
    const writer = await open(source, "w");
    fs.closeSync(first);
    for (const part of [LARGE.subarray(0, 1000), LARGE.subarray(1000)]) {
      await writer.writeFile(part);
      await delay(100);
    }
    await writer.close();
    expect([(await done).status, fs.readFileSync(sink).equals(LARGE)]).toEqual([0, true]);
  });

  test("a writer that waits for room in a named FIFO learns that its reader has gone", async () => {
    const sink = fifo();
    const done = forward("gen:", sink);
    const reader = await open(sink, "r");
    await reader.read(Buffer.alloc(1));
    await reader.close();
    expect(await done).toMatchObject({ status: 1, stderr: `ringway: ${sink}: cannot write: broken pipe\n` });
  });

  test("UDP sends the longest datagram, and takes as large a receive buffer as it may", async () => {
    const { stdout, stderr } = await start([
      ...preloading("macos"),
      ...program(`import { createSocket } from "node:dgram";
        import { once } from "node:events";
        import { Arena, PacketPool, Port } from "ringway";
        const probe = createSocket("udp4").bind(0, "127.0.0.1");
        await once(probe, "listening");
        const name = "udp://127.0.0.1:" + probe.address().port;
        await once(probe.close(), "close");
        const pool = PacketPool.create(Arena.create(), "pool", { num: 4, len: 65507 });
        const receiver = await Port.open(name, { pool, mode: "receive" });
        const sender = await Port.open(name, { pool, mode: "transmit" });
        for (const length of [65507, 1]) await sender.transmitAsync(Int32Array.of(pool.alloc(length)));
        await receiver.receiveAsync(new Int32Array(1));
        console.log(receiver.stats().rxBytes, globalThis.lastRecvBuffer);
        await Promise.all([sender.close(), receiver.close()]);`),
    ]).done;
    expect(stdout, stderr).toBe(`65507 ${2 << 20}\n`);
  });
});

describe.runIf(IS_WINDOWS)("a named pipe of Windows", () => {
  const pipeOf = (id) => `\\\\.\\pipe\\ringway-${id}`;

  async function serve(pipe, onConnection) {
    const server = createServer(onConnection).listen(pipe);
    onTestFinished(() => void server.close());
    await once(server, "listening");
  }

  test("is opened once as a capture, to read and to write", async () => {
    const [source, sink] = [0, 1].map(() => pipeOf(randomBytes(8).toString("hex")));
    const written = [];
    let readers = 0;
    await serve(source, (socket) => {
      readers++;
      socket.end(LARGE);
    });
    await serve(sink, (socket) => written.push(socket.toArray()));
    const { status, stderr } = await ringway(["forward", source, sink]);
    expect([status, readers, written.length], stderr).toEqual([0, 1, 1]);
    expect(Buffer.concat(await written[0]).equals(LARGE)).toBe(true);
  });

  test("of a link tells a caller without its password nothing, and a silent one holds nobody up", async () => {
    const directory = path("d");
    const link = await linked("b", { directory });
    const [file] = fs.readdirSync(join(directory, "bus-b"));
    const pipe = pipeOf(fs.readFileSync(join(directory, "bus-b", file)).toString("hex", 0, 16));
    const [silent, wrong] = [connect(pipe), connect(pipe)];
    wrong.write(Buffer.alloc(16));
    expect(await wrong.toArray()).toEqual([]);
    await linked("b", { directory });
    await eventually(() => link.peers === 1);
    await link.close();
    expect(await silent.toArray()).toEqual([]);
  });

  test("that has taken a dead end's name gets no packet, and the two real ends meet", async () => {
    const directory = path("d");
    setEnvironment({ RINGWAY_DIR: directory });
    const leftover = randomBytes(48);
    fs.mkdirSync(join(directory, "pipes"), { recursive: true });
    fs.writeFileSync(join(directory, "pipes", "p"), leftover);
    const heard = [];
    await serve(pipeOf(leftover.toString("hex", 0, 16)), (socket) => {
      socket.write(Buffer.alloc(16));
      heard.push(socket.toArray());
    });
    const writer = pipeline({ inline: true }).from("gen:count=5").to("pipe:p").run();
    await eventually(() => heard.length > 0);
    expect(Buffer.concat(await heard[0])).toEqual(leftover.subarray(16, 32));
    const [reader] = await Promise.all([pipeline({ inline: true }).from("pipe:p").to("null:").run(), writer]);
    expect(reader.stages[1].received).toBe(5);
  });
});

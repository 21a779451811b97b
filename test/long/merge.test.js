// Several captures as one source.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { PacketPool, pipeline } from "ringway";
import { expect, test } from "vitest";
import { blocksOf, pcap, pcapng, readAll, zstdStored } from "../support/captures.js";
import { join, pattern } from "../support/frames.js";
import { CLI, code, hasTool, ringway, run, scratch, smallArena } from "../support/index.js";

const path = scratch();

function save(bytes, file = path("capture")) {
  writeFileSync(file, bytes);
  return file;
}

const asPcap = (records) =>
  pcap(records.map(({ data, time }) => ({ data, seconds: Math.floor(time / 1e6), ticks: time % 1e6 })));
function asPcapng(records) {
  const { section, device, packet } = pcapng();
  return join(section(), device(), ...records.map(({ data, time }) => packet(data, { ticks: time })));
}
const at = (...times) => asPcap(times.map((time) => ({ data: pattern(20), time })));
const microsecondsOf = (packet) => Number(packet.timestamp / 1000n);

test("files of any format are merged by time, and equal times in the order of the names", async () => {
  const pool = PacketPool.create(smallArena(), "few", { num: 3, len: 20_000 });
  const file = fc.record({
    times: fc.array(
      fc.nat(8).map((n) => 400_000 * n),
      { maxLength: 8 },
    ),
    size: fc.constantFrom(2, 9000),
    format: fc.constantFrom(asPcap, asPcapng),
    pack: fc.constantFrom((bytes) => bytes, gzipSync, zstdStored),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(file, { minLength: 2, maxLength: 14, size: "max" }), async (files) => {
      const records = files.map(({ times, size }, index) =>
        times
          .toSorted((a, b) => a - b)
          .map((time, i) => ({ time, data: Buffer.alloc(size).fill(Buffer.of(index, i)) })),
      );
      const paths = files.map(({ format, pack }, index) => save(pack(format(records[index]))));
      const look = (packet) => [microsecondsOf(packet), packet.getUint16(packet.length - 2)];
      const packets = records
        .flat()
        .sort((a, b) => a.time - b.time)
        .map(({ time, data }) => [time, data.readUInt16BE()]);
      expect(await readAll(paths, { pool, look })).toEqual({ packets });
    }),
    { numRuns: 40 },
  );
});

test.skipIf(!hasTool("sh")).each([
  ["follow each other", (i) => [2 * i, 2 * i + 1]],
  ["all overlap", (i) => [i, 3000 + i]],
])("3,000 files that %s need few descriptors, and give one interface", async (_name, timesOf) => {
  const folder = path("set");
  mkdirSync(folder);
  for (let i = 0; i < 3000; i++)
    save(asPcapng(timesOf(i).map((time) => ({ time, data: pattern(20) }))), `${folder}/in${i}`);
  const target = path("out.pcapng");
  const script = `ulimit -n 64; exec "$0" "$1" forward in* "$2"`;
  expect(await run("sh", ["-c", script, process.execPath, CLI, target], { cwd: folder })).toMatchObject({
    status: 0,
  });
  expect((await readAll(target, { look: microsecondsOf })).packets).toEqual(
    Array.from({ length: 6000 }, (_, i) => i),
  );
  expect(blocksOf(readFileSync(target)).filter(({ type }) => type !== 6)).toHaveLength(2);
});

test("a file that is cut short or empty costs no other its packets", async () => {
  const paths = [at(1, 4, 5).subarray(0, -3), join(), at(2, 3, 6), at().subarray(0, 9)].map((bytes) =>
    save(bytes),
  );
  const { packets, error } = await readAll(paths, { look: microsecondsOf });
  expect([packets, error]).toEqual([[1, 2, 3, 4, 6], code("ERR_TRUNCATED")]);
  const { status, stderr } = await ringway(["flows", ...paths]);
  expect(status).toBe(1);
  for (const expected of [
    "5 packets",
    "empty files",
    `${paths[0]}: is truncated`,
    `${paths[3]}: is truncated`,
  ])
    expect(stderr).toContain(expected);
});

test("stdin may be one of them, on a worker too", async () => {
  const { bytes } = await ringway(["forward", save(at(2, 4)), "-", "-"], { input: gzipSync(at(1, 3, 5)) });
  expect((await readAll(save(bytes), { look: microsecondsOf })).packets).toEqual([1, 2, 3, 4, 5]);
  const times = [];
  await pipeline()
    .from([save(at(2, 4)), save(at(1, 3))], { count: 3 })
    .to((packet) => times.push(microsecondsOf(packet)))
    .run();
  expect(times).toEqual([1, 2, 3]);
});

test("flows counts them as one, whatever the options", async () => {
  const [whole, ...halves] = [path("whole.pcap"), path("a.pcap"), path("b.pcap")];
  await pipeline({ inline: true }).from("gen:count=1000,flows=7").to(whole).run();
  const file = readFileSync(whole);
  save(join(file.subarray(0, 24), file.subarray(24 + 80 * 400)), halves[0]);
  save(file.subarray(0, 24 + 80 * 400), halves[1]);
  for (const flags of [[], ["--workers", 2], ["--idle", 0.00001, "--workers", 2]]) {
    const [one, two] = await Promise.all(
      [[whole], halves].map((sources) => ringway(["flows", ...sources, ...flags])),
    );
    expect([two.status, two.stdout, two.stdout.split("\n").length > 7]).toEqual([0, one.stdout, true]);
  }
});

test("what is refused is refused before the sink is touched", async () => {
  const folder = path("set");
  mkdirSync(folder);
  const set = [1, 2, 3].map((i) => save(at(i), `${folder}/day-${i}.pcap`));
  const kept = save(at(9));
  for (const [args, message] of [
    [set, /day-3.pcap: is named like the sources/],
    [[set[0], kept, kept], /same file/],
    [[set[0], save(Buffer.from("BZh9")), kept], /bzip2/],
    [[set[0], "gen:count=1", kept], /must all be captures/],
  ]) {
    expect((await ringway(["forward", ...args])).stderr).toMatch(message);
  }
  expect([readFileSync(set[2]), readFileSync(kept)]).toEqual([at(3), at(9)]);
});

import { spawnSync } from "node:child_process";
import { closeSync, existsSync, linkSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { pipeline } from "ringway";
import { describe, expect, test } from "vitest";
import { pcap, pcapng, readAll } from "../support/captures.js";
import * as f from "../support/frames.js";
import { hasTool, inARow, REAL_CAPTURES, ringway, scratch, tshark } from "../support/index.js";

const path = scratch();
const saved = (name, bytes) => {
  const file = path(name);
  writeFileSync(file, bytes);
  return file;
};

const ng = pcapng(true);
const LARGE = pcap(
  Array.from({ length: 4000 }, (_, i) => f.numbered(i, i % 9, i % 1400)),
  { magic: 0xa1b23c4d },
);
const MIXED = f.join(
  ...[
    ng.section(),
    ng.device({ resolution: 9, snapLength: 50 }),
    ng.device({ linkType: 101, resolution: 0x80 | 20, offset: 7 }),
  ],
  ...[
    ng.packet(f.numbered(1), { ticks: 1_700_000_000_123_456_789n, wireLength: 99 }),
    ng.packet(f.ipv4(17, f.udp(1, 2)), { id: 1, ticks: 2 ** 40 + 2 ** 19 }),
  ],
  ...[
    ng.simple(f.numbered(2, 0, 4), 70),
    ng.packet(f.ipv4(6, f.tcp(1, 2, f.pattern(200_000)), { total: 0 }), { id: 1 }),
  ],
);

describe.each([0, 3])("with %i workers", (workers) => {
  const forward = (source, sink, options) =>
    ringway(["forward", source, sink, "--workers", workers], options);

  test("a capture goes whole from pipe to pipe", async () => {
    const { status, bytes, stderr } = await forward("-", "-", { input: LARGE });
    expect([status, bytes.equals(LARGE)]).toEqual([0, true]);
    expect(stderr).toMatch(/^forwarded 4,000 packets/);
  });

  test.skipIf(!hasTool("mkfifo"))("and through a named pipe, whichever end starts first", async () => {
    const [pipe, output] = [path("fifo"), path("out.pcap")];
    spawnSync("mkfifo", [pipe]);
    const results = await Promise.all([forward(saved("in.pcap", LARGE), pipe), forward(pipe, output)]);
    expect([results.map(({ status }) => status), readFileSync(output).equals(LARGE)]).toEqual([[0, 0], true]);
  });

  test("a capture without packets keeps its link type", async () => {
    const empty = pcap([], { magic: 0xa1b23c4d, linkType: 113 });
    expect((await forward(saved("empty.pcap", empty), "-")).bytes).toEqual(empty);
  });

  test("a truncated capture is forwarded up to its last whole packet", async () => {
    const output = path("out.pcap");
    expect(await forward(saved("cut.pcap", LARGE.subarray(0, -1)), output)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("truncated"),
    });
    expect((await readAll(output)).packets).toHaveLength(3999);
  });

  test("its own source is refused under any name", async () => {
    const [source, alias] = [saved("in.pcap", LARGE), path("alias.pcap")];
    linkSync(source, alias);
    const appending = openSync(source, "a");
    for (const result of [
      await forward(source, alias),
      await forward(source, "-", { stdio: ["ignore", appending, "pipe"] }),
    ]) {
      expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("same file as the source") });
    }
    closeSync(appending);
    expect(readFileSync(source).equals(LARGE)).toBe(true);
  });

  test("a bad source leaves the sink's file as it was", async () => {
    const sink = saved("precious.pcap", "precious");
    for (const source of [
      path("missing"),
      saved("text", "no capture at all"),
      saved("absurd", pcap([{ data: f.u8(1), claimed: 2 ** 30 }])),
    ])
      expect((await forward(source, sink)).status).toBe(1);
    expect(readFileSync(sink, "utf8")).toBe("precious");
  });

  test("mixed link types do not go into a pcap", async () => {
    const result = await forward(saved("mixed.pcapng", MIXED), path("out.pcap"));
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/out\.pcap: .*mixed link types.*\.pcapng/),
    });
  });

  test.skipIf(!existsSync("/dev/full"))("a full disk is an error, however little is written", async () => {
    for (const source of ["gen:", "gen:count=1"]) {
      expect(await forward(source, "/dev/full")).toMatchObject({
        status: 1,
        stderr: "ringway: /dev/full: cannot write: no space left on device\n",
      });
    }
  });
});

describe.skipIf(!hasTool("tshark"))("after forward --workers 3, tshark reads the same", () => {
  const FIELDS = ["frame.encap_type", "frame.time_epoch", "frame.len", "frame.cap_len", "frame.md5_hash"];
  // Custom blocks, which are skipped, show as frames without a link type.
  const framesOf = async (file) =>
    (await tshark(file, FIELDS, ["frame.generate_md5_hash:TRUE"])).filter(([linkType]) => linkType !== "");

  async function compare(source, format) {
    const output = path(`out.${format}`);
    expect((await ringway(["forward", source, output, "--workers", 3])).status).toBe(0);
    const [before, after] = await Promise.all([framesOf(source), framesOf(output)]);
    expect(after, source).toEqual(before);
    return before;
  }

  test("from captures of our own", async () => {
    expect(await compare(saved("mixed.pcapng", MIXED), "pcapng")).toHaveLength(4);
    expect(await compare(saved("large.pcap", LARGE), "pcapng")).toHaveLength(4000);
  });

  test.skipIf(REAL_CAPTURES.length === 0 || !hasTool("mergecap"))("from every real capture", async () => {
    const sources = REAL_CAPTURES.map((capture) => capture.path);
    const outputs = sources.map((source) => path(source.endsWith(".pcapng") ? "out.pcapng" : "out.pcap"));
    for (const [i, source] of sources.entries())
      await pipeline({ inline: true }).from(source).to(outputs[i]).run();
    const frames = await compare(await inARow(sources, path("sources.pcapng")), "pcapng");
    expect(frames.length).toBeGreaterThan(sources.length);
    expect(await framesOf(await inARow(outputs, path("outputs.pcapng")))).toEqual(frames);
  });
});

import { readFileSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { joinCaptures, pcap } from "../support/captures.js";
import * as f from "../support/frames.js";
import { REAL_CAPTURES, ringway, scratch } from "../support/index.js";

const path = scratch();
const rowsOf = (text) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

const dns = f.ethernet(0x800, f.ipv4(17, f.udp(5000, 53)));
const CAPTURE = pcap([
  { data: dns, seconds: 20, ticks: 5, wireLength: 1000 },
  { data: f.ethernet(0x806, f.pattern(28)) },
  { data: f.ethernet(0x86dd, f.ipv6(6, f.tcp(443, 6000))), seconds: 15, ticks: 0 },
  { data: f.ethernet(0x800, f.ipv4(1, f.icmp(8, 0))), seconds: 16, ticks: 0 },
  { data: dns, seconds: 10, ticks: 500_000 },
]);
const file = path("flows.pcap");
writeFileSync(file, CAPTURE);

const JSONL = `{"proto":17,"src":"10.0.0.1","dst":"10.0.0.2","srcPort":5000,"dstPort":53,"packets":2,"bytes":1042,"first":10.500000000,"last":20.000005000}
{"proto":6,"src":"2001:db8::1","dst":"2001:db8::2","srcPort":443,"dstPort":6000,"packets":1,"bytes":74,"first":15.000000000,"last":15.000000000}
{"proto":1,"src":"10.0.0.1","dst":"10.0.0.2","srcPort":0,"dstPort":0,"packets":1,"bytes":42,"first":16.000000000,"last":16.000000000}
`;

describe.each([0, 1, 3])("with %i workers", (workers) => {
  const flows = (source, options) =>
    ringway(["flows", source, "--format", "jsonl", "--workers", workers], options);

  test("rows go to stdout and the summary to stderr, from a file or a gzipped pipe", async () => {
    for (const result of [await flows(file), await flows("-", { input: gzipSync(CAPTURE) })]) {
      expect(result).toMatchObject({
        status: 0,
        stdout: JSONL,
        stderr: expect.stringMatching(/^5 packets.*3 flows, 1 frame not IP\n$/),
      });
    }
  });

  test("a file cut short gives its whole packets, and exit 1", async () => {
    const { status, stdout, stderr } = await flows("-", { input: CAPTURE.subarray(0, -3) });
    expect([status, rowsOf(stdout).map((row) => row.bytes)]).toEqual([1, [1000, 74, 42]]);
    expect(stderr).toMatch(/ringway: stdin: is truncated/);
  });
});

describe.skipIf(REAL_CAPTURES.length === 0)("the flows that tshark found", () => {
  const keyOf = ({ proto, src, dst, srcPort, dstPort }) => [proto, src, dst, srcPort, dstPort].join(" ");
  const sevenFields = (rows) => rows.map((row) => `${keyOf(row)} ${row.packets} ${row.bytes}`).sort();
  const expectedOf = (capture) => rowsOf(readFileSync(`${capture.path}.flows.jsonl`, "utf8"));

  async function compare(source, workers, expected) {
    const { status, stdout } = await ringway(["flows", source, "--format", "jsonl", "--workers", workers]);
    expect([status, sevenFields(rowsOf(stdout))]).toEqual([0, sevenFields(expected)]);
  }

  test.each(REAL_CAPTURES)("come from $name", (capture) => compare(capture.path, 0, expectedOf(capture)));

  test.each([1, 3])("come from all real captures as one file, with %i workers", async (workers) => {
    const sums = new Map();
    for (const row of REAL_CAPTURES.flatMap(expectedOf)) {
      const { packets = 0, bytes = 0 } = sums.get(keyOf(row)) ?? {};
      sums.set(keyOf(row), { ...row, packets: packets + row.packets, bytes: bytes + row.bytes });
    }
    const joined = path("all.pcapng");
    await joinCaptures(
      REAL_CAPTURES.map((capture) => capture.path),
      joined,
    );
    await compare(joined, workers, [...sums.values()]);
  });
});

test("the table and CSV show the same flows", async () => {
  expect((await ringway(["flows", file])).stdout).toBe(
    `proto  source             destination         packets  bytes  seconds
udp    10.0.0.1:5000      10.0.0.2:53               2   1042    9.500
tcp    [2001:db8::1]:443  [2001:db8::2]:6000        1     74    0.000
icmp   10.0.0.1           10.0.0.2                  1     42    0.000
`,
  );
  expect((await ringway(["flows", file, "--format", "csv"])).stdout.split("\n").slice(0, 2)).toEqual([
    "proto,src,dst,srcPort,dstPort,packets,bytes,first,last",
    "17,10.0.0.1,10.0.0.2,5000,53,2,1042,10.500000000,20.000005000",
  ]);
});

test("tens of thousands of flows come out the same for any number of workers", async () => {
  const [inline, threaded] = await Promise.all(
    [0, 3].map((workers) =>
      ringway(["flows", "gen:count=200000,flows=50000", "--format", "jsonl", "--workers", workers]),
    ),
  );
  expect(threaded.stdout === inline.stdout).toBe(true);
  const rows = rowsOf(inline.stdout);
  expect(rows.reduce((sum, row) => sum + row.packets, 0)).toBe(200_000);
  expect(new Set(rows.map((row) => row.src)).size).toBe(rows.length);
});

test("a damaged tail costs only itself, and an unknown link type is named", async () => {
  const damaged = await ringway(["flows", "-", "--format", "jsonl"], {
    input: f.join(CAPTURE, Buffer.alloc(16, 0xff)),
  });
  expect(damaged).toMatchObject({
    status: 1,
    stdout: JSONL,
    stderr: expect.stringContaining("is damaged at byte"),
  });
  const { stderr } = await ringway(["flows", "-"], { input: pcap([dns], { linkType: 189 }) });
  expect(stderr).toMatch(/0 frames not IP\n.*1 frame of link type 189/);
});

// The rows' order and text, against the plain way of making them: a comparison sort, and strings.
import { describeFlow } from "ringway";
import { expect, test } from "vitest";
import { flowChunks, rowChunks } from "../../dist/cli/flows/rows.js";
import { readEnums } from "../support/layout.js";
import { seeded } from "../support/threads.js";

const { Total } = Object.fromEntries(readEnums("../../cli/flows/records.ts"));
const NAMES = { 1: "icmp", 6: "tcp", 17: "udp", 58: "icmpv6", 132: "sctp" };

/** Many tie in bytes and in their first words, and numbers are of every length. */
function randomFlows(random, count) {
  const pick = (...choices) => choices[random(choices.length)];
  const number = () => pick(0, 1, 1) * 10 ** random(16) + pick(0, 9, random(1000), random(2 ** 32));
  const group = () => pick(0, 0, 0, 1, 0xffff, random(1 << (4 + 4 * random(4))));
  const flows = new Map();
  while (flows.size < count) {
    const isLong = random(2) === 0;
    const key = new Int32Array(10);
    for (let i = 0; i < 8; i++) if (isLong || i % 4 === 0) key[i] = (group() << 16) | group();
    key.set([(group() << 16) | group(), (isLong ? 0x600 : 0x400) | pick(1, 6, 17, 58, 132, 0, 255)], 8);
    const first = [pick(1, 1, -1) * number() || 0, pick(0, 999_999_999, random(1e9))];
    const step = pick(0, 500_000, 1_500_000, 62_500_000, 999_500_000, random(1e9));
    const last = [
      first[0] + pick(0, 9, number()) + Math.floor((first[1] + step) / 1e9),
      (first[1] + step) % 1e9,
    ];
    const times = random(20) === 0 ? { first: [Infinity, 0], last: [-Infinity, 0] } : { first, last };
    flows.set(key.join(), { key, packets: number(), bytes: pick(64, 64, 2 ** 32 + 64, number()), ...times });
  }
  return [...flows.values()];
}

function recordsOf(flows) {
  const totals = new Float64Array(flows.length * Total.Size);
  flows.forEach(({ packets, bytes, first, last }, i) => {
    const row = totals.subarray(i * Total.Size);
    row[Total.Packets] = packets;
    row[Total.Bytes] = bytes;
    row.set(first, Total.FirstSeconds);
    row.set(last, Total.LastSeconds);
  });
  return { count: flows.length, keys: Int32Array.from(flows.flatMap(({ key }) => [...key])), totals };
}

function decimal([seconds, nanoseconds]) {
  const time = Number.isFinite(seconds) ? BigInt(seconds) * 10n ** 9n + BigInt(nanoseconds) : 0n;
  return (
    (time < 0n ? "-" : "") +
    String(time < 0n ? -time : time)
      .padStart(10, "0")
      .replace(/\d{9}$/, ".$&")
  );
}

const columnsOf = ({ key, packets, bytes, first, last }) => ({
  ...describeFlow(key),
  packets,
  bytes,
  first: decimal(first),
  last: decimal(last),
});

function cellsOf({ key, packets, bytes, first, last }) {
  const { proto, src, dst, srcPort, dstPort } = describeFlow(key);
  const end = (address, port) =>
    ![6, 17, 132].includes(proto)
      ? address
      : key[9] >> 8 === 6
        ? `[${address}]:${port}`
        : `${address}:${port}`;
  const seconds = Math.max(0, last[0] - first[0] + (last[1] - first[1]) / 1e9);
  return [
    NAMES[proto] ?? proto,
    end(src, srcPort),
    end(dst, dstPort),
    packets,
    bytes,
    seconds.toFixed(3),
  ].map(String);
}

const aligned = (cells, widths) =>
  cells.map((cell, i) => (i < 3 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join("  ");

const EXPECTED = {
  csv: (flows) => [
    "proto,src,dst,srcPort,dstPort,packets,bytes,first,last",
    ...flows.map((flow) => Object.values(columnsOf(flow)).join()),
  ],
  jsonl: (flows) => flows.map((flow) => JSON.stringify(columnsOf(flow)).replace(/"(-?\d+\.\d{9})"/g, "$1")),
  table(flows) {
    const rows = [["proto", "source", "destination", "packets", "bytes", "seconds"], ...flows.map(cellsOf)];
    const widths = rows[0].map((_, i) => Math.max(...rows.map((cells) => cells[i].length)));
    return rows.map((cells) => aligned(cells, widths));
  },
};

function compare(a, b) {
  const i = a.key.findIndex((word, i) => word !== b.key[i]);
  return b.bytes - a.bytes || (a.key[i] >>> 0) - (b.key[i] >>> 0);
}

test.each(Object.keys(EXPECTED))("rows in %s are in order, and spelt as strings would be", (format) => {
  const random = seeded(Number(process.env.RINGWAY_SEED ?? 1));
  for (const count of [0, 1, 1, 2, 3, 13, 1024, 3000]) {
    const flows = randomFlows(random, count);
    const text = Array.from(flowChunks(recordsOf(flows), format), String).join("");
    expect(text.split("\n")).toEqual([...EXPECTED[format](flows.sort(compare)), ""]);
  }
});

test("a row that is printed as it comes has fixed widths, which a long cell pushes along", () => {
  const flows = randomFlows(seeded(2), 300);
  const records = recordsOf(flows);
  const [rows] = rowChunks({ records, order: Int32Array.from(flows.keys()) }, "table");
  expect(String(rows).split("\n").slice(0, -1)).toEqual(
    flows.map((flow) => aligned(cellsOf(flow), [6, 21, 21, 9, 12, 9])),
  );
});

import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { expiringFlows } from "../../dist/cli/flows/idle/pipeline.js";
import { rowChunks } from "../../dist/cli/flows/rows.js";
import { pcap } from "../support/captures.js";
import * as f from "../support/frames.js";
import { CLI, launch, ringway, scratch } from "../support/index.js";
import { seeded } from "../support/threads.js";

const path = scratch();
const NANOSECONDS = { magic: 0xa1b23c4d };
const SECOND = 10n ** 9n;
const recordAt = (time, flow) => ({
  data: f.numbered(0, flow),
  seconds: Number(time / SECOND),
  ticks: Number(time % SECOND),
});
const decimal = (time) => `${time / SECOND}.${String(time % SECOND).padStart(9, "0")}`;
const brief = (csv) =>
  csv
    .trim()
    .split("\n")
    .slice(1)
    .map((line) => line.split(","))
    .map((cells) => [cells[3] - 1000, cells[5], cells[7], cells[8]].join());

/** The records that a gap of more than `idle` gives, on a clock that follows the latest timestamp so far. */
function model(packets, idle) {
  const records = [];
  const live = new Map();
  let clock = 0n;
  for (const [time, flow] of packets) {
    if (time > clock) clock = time;
    if (!live.has(flow) || clock - live.get(flow).seen > idle)
      records.push(live.set(flow, { flow, count: 0, first: time, last: time }).get(flow));
    const record = live.get(flow);
    Object.assign(record, {
      seen: clock,
      count: record.count + 1,
      first: time < record.first ? time : record.first,
      last: time > record.last ? time : record.last,
    });
  }
  return records.map(({ flow, count, first, last }) => [flow, count, decimal(first), decimal(last)].join());
}

test.each([
  ["2.5", 2_500_000_000n, 30_000_000],
  ["0.0003", 300_000n, 4000],
  ["0", 0n, 2],
])(
  "--idle %s gives the model's records, the same for any workers, though time steps back and jumps by days",
  async (option, idle, step) => {
    const random = seeded(7);
    let time = 1_700_000_000n * SECOND;
    const packets = Array.from({ length: 30_000 }, (_, i) => {
      if (i % 7000 === 6999) time += 3n * 86_400n * SECOND;
      if (i % 5000 === 4999) time -= 3n * idle;
      time += BigInt(random(step));
      return [time - BigInt(random(10) === 0 ? random(3 * step) : 0), random(1 + random(300))];
    });
    // Gaps of exactly the idle time, and of a nanosecond more.
    packets.push(...[0n, idle, 2n * idle + 1n].map((offset) => [time + 999n * SECOND + offset, 400]));
    const file = path("gaps.pcap");
    writeFileSync(
      file,
      pcap(
        packets.map(([at, flow]) => recordAt(at, flow)),
        NANOSECONDS,
      ),
    );
    const [inline, ...threaded] = await Promise.all(
      [0, 1, 3].map((workers) =>
        ringway(["flows", file, "--idle", option, "--format", "csv", "--workers", workers]),
      ),
    );
    expect(brief(inline.stdout).sort()).toEqual(model(packets, idle).sort());
    expect(threaded.map(({ status, stdout }) => [status, stdout === inline.stdout])).toEqual([
      [0, true],
      [0, true],
    ]);
  },
);

describe.each([0, 3])("with %i workers", (workers) => {
  test("a record is printed when its flow ends, and the rest when a cut input does", async () => {
    const { child, done } = launch(
      process.execPath,
      [CLI, "flows", "-", "--idle", "5", "--format", "jsonl", "--workers", String(workers)],
      { input: null },
    );
    child.stdin.write(
      pcap(
        [recordAt(SECOND, 1), { ...recordAt(7n * SECOND, 0), data: f.ethernet(0x806, f.pattern(28)) }],
        NANOSECONDS,
      ),
    );
    expect(JSON.parse((await once(child.stdout, "data"))[0])).toMatchObject({ srcPort: 1001, packets: 1 });
    child.stdin.end(pcap([recordAt(8n * SECOND, 2), recordAt(8n * SECOND, 3)], NANOSECONDS).subarray(24, -1));
    const { status, stdout, stderr } = await done;
    expect([status, stdout.match(/100\d/g), stderr]).toEqual([
      1,
      ["1001", "1002"],
      expect.stringMatching(/2 flows, 1 frame not IP\n.*truncated/),
    ]);
  });

  test("a live source's flows end on the real clock, whatever their timestamps", async () => {
    let printed;
    const ended = new Promise((resolve) => (printed = resolve));
    const lines = [];
    async function* frames() {
      yield { data: f.numbered(0, 1), timestamp: 0n };
      await ended;
      yield { data: f.numbered(0, 1), timestamp: 0n };
    }
    const print = async (flows) => {
      for (const chunk of rowChunks(flows, "jsonl")) lines.push(...String(chunk).trim().split("\n"));
      printed();
    };
    await expiringFlows(frames(), { idleSeconds: 0.05, workers, live: true }, print).built.run();
    expect(lines.map((line) => JSON.parse(line).packets)).toEqual([1, 1]);
  });

  test("a closed stdout is quiet", async () => {
    const { child, done } = launch(process.execPath, [
      CLI,
      "flows",
      "gen:flows=100000",
      "--idle",
      "0.001",
      "--workers",
      String(workers),
    ]);
    await once(child.stdout, "data");
    child.stdout.destroy();
    expect(await done).toMatchObject({ status: 0, stderr: "" });
  });
});

test("a million flows can be live at once", async () => {
  const { status, bytes, stderr } = await ringway([
    "flows",
    "gen:count=1040000,flows=16000000",
    "--idle",
    "60",
    "--format",
    "csv",
    "--workers",
    1,
  ]);
  let rows = -1;
  for (let at = 0; (at = bytes.indexOf(10, at) + 1) > 0;) rows++;
  expect([status, rows > 1_000_000, stderr]).toEqual([
    0,
    true,
    expect.stringContaining(`${rows.toLocaleString("en-US")} flows`),
  ]);
});

test.each(["-1", "soon", "", "1e8"])("--idle %j is wrong usage", async (value) => {
  expect((await ringway(["flows", "gen:count=1", "--idle", value])).status).toBe(2);
});

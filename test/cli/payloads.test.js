// `flows` has a pcap's reader skip the payloads that it will not read.
import { writeFileSync } from "node:fs";
import { buildFrame, pipeline } from "ringway";
import { expect, test } from "vitest";
import { pcap } from "../support/captures.js";
import { ringway, scratch } from "../support/index.js";

const path = scratch();
const ip = { src: "10.0.0.1", dst: "10.0.0.2" };
const udp = (dstPort, payload) => buildFrame({ ip, udp: { srcPort: 1, dstPort }, payload });
const vxlan = (frame) => udp(4789, Buffer.concat([Buffer.of(8, 0, 0, 0, 0, 0, 1, 0), frame]));

function write(frames) {
  const file = path("frames.pcap");
  writeFileSync(file, pcap(frames.map((data) => ({ data }))));
  return file;
}

async function rows(file, ...flags) {
  const { stdout } = await ringway(["flows", file, "--format", "jsonl", ...flags]);
  const flows = stdout.trim().split("\n").map(JSON.parse);
  return flows.map(({ dstPort, packets, bytes }) => [dstPort, packets, bytes]);
}

test("a filter and --decap still see whole frames, and lengths count in full", async () => {
  const file = write([vxlan(vxlan(udp(7, Buffer.alloc(300)))), udp(9, Buffer.alloc(300, 5))]);
  expect(
    await Promise.all([rows(file), rows(file, "--decap"), rows(file, "--filter", "udp[200] = 5")]),
  ).toEqual([
    [
      [4789, 1, 442],
      [9, 1, 342],
    ],
    [
      [7, 1, 442],
      [9, 1, 342],
    ],
    [[9, 1, 342]],
  ]);
});

test("frames of every length are copied whole, and with headersOnly up to the longest TCP header", async () => {
  const payload = (length) => Buffer.from(Array.from({ length }, (_, i) => 1 + ((i + length) % 255)));
  const frames = Array.from({ length: 150 }, (_, length) => [
    payload(1 + length),
    udp(9, payload(length)),
    buildFrame({ ip: { src: "::1", dst: "::2" }, udp: { srcPort: 1, dstPort: 2 }, payload: payload(length) }),
  ]).flat();
  for (const headersOnly of [false, true]) {
    const kept = (frame, i) =>
      Buffer.from(frame).toString("hex", 0, headersOnly && i % 3 === 1 ? 94 : undefined);
    const got = [];
    await pipeline({ inline: true })
      .from(write(frames), { options: { headersOnly } })
      .to((packet) => void got.push([packet.length, kept(packet.toBytes(), got.length)]))
      .run();
    expect(got).toEqual(frames.map((frame, i) => [frame.length, kept(frame, i)]));
  }
});

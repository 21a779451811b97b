// Readers of one capture's ranges, taking turns on one thread, where a file is too large or too fickle to be made for real.
import { definePort, PacketPool, Port } from "ringway";
import { expect, test } from "vitest";
import { readCapture } from "../../dist/pktio/capture/index.js";
import { SHARE_BYTES } from "../../dist/pktio/index.js";
import { pcap, pcapng } from "../support/captures.js";
import { pattern } from "../support/frames.js";
import { code, smallArena } from "../support/index.js";

const arena = smallArena();
const pool = PacketPool.create(arena, "pool", { num: 512 });
const burst = arena.createBurst(256);

/** Two readers, with ranges of 1000 bytes. */
async function open(readAt) {
  const common = arena.createBurst(SHARE_BYTES / 4);
  const definition = definePort((context) => readCapture({ readAt, close() {} }, context, 1000));
  const ports = [0, 1].map((index) =>
    Port.open(definition, {
      pool,
      mode: "receive",
      share: { index, count: 2, byFlow: false, common: common.byteOffset },
    }),
  );
  return { ports: await Promise.all(ports), common };
}

test("a range beyond the damage gives no packet, however far into the file it lies", async () => {
  const bytes = pcap([pattern(9), { data: pattern(9), claimed: 1 << 20 }]);
  // Zeros follow without end, and read as empty records.
  const { ports, common } = await open((target, offset, length, position) => {
    target.fill(0, offset, offset + length).set(bytes.subarray(position), offset);
    return length;
  });
  expect(ports[0].receive(burst)).toBe(1);
  common[0] = common[1] = 2_500_000;
  expect([ports[1].receive(burst), ports[1].receive(burst), ports[1].ended]).toEqual([0, 0, true]);
});

test("a reader that finds the file changed says so, and the other does not wait for it", async () => {
  const ng = pcapng();
  const packets = Array(200).fill(ng.packet(pattern(60)));
  const bytes = Buffer.concat([ng.section(), ng.device(), ...packets]);
  const { ports } = await open(
    (target, offset, length, position) =>
      bytes.subarray(position, position + length).copy(target, offset) || -1,
  );
  for (let i = 0; i < 8; i++) pool.freeBurst(burst, 0, ports[0].receive(burst));
  bytes.fill(0, 0, 40);
  expect(() => ports[1].receive(burst)).toThrow(code("ERR_BAD_CAPTURE", /has changed/));
  for (let i = 0; i < 2; i++) ports[0].receive(burst);
  expect(ports[0].ended).toBe(true);
});

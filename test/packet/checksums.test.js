import { writeFileSync } from "node:fs";
import fc from "fast-check";
import { adjustChecksum, LinkType, Packet, PacketPool } from "ringway";
import { describe, expect, test } from "vitest";
import { pcap, readAll } from "../support/captures.js";
import * as f from "../support/frames.js";
import { code, hasTool, inARow, REAL_CAPTURES, scratch, smallArena, tshark } from "../support/index.js";

const path = scratch();
const arena = smallArena();
const pool = PacketPool.create(arena, "pool", { num: 8192, len: 32 });

/** A packet whose first segment has an odd length. */
function packetOf(ip) {
  const packet = new Packet(arena).bind(pool.alloc(ip.length + 3));
  packet.truncateHead(3);
  packet.copyIn(0, ip);
  packet.linkType = LinkType.Raw;
  return packet;
}

const verdicts = (packet) => [packet.verifyIpChecksum(), packet.verifyL4Checksum()];
const HOME = f.address6(0x2001, 0xdb8, 9, 0, 0, 0, 0, 9);
const routing = (next, type, left, ...addresses) =>
  f.join(f.u8(next, 2 * addresses.length, type, left, type === 4 ? 1 : 0, 0, 0, 0), ...addresses);

const KINDS = [
  (data) => f.ipv4(6, f.tcp(1, 2, data)),
  (data) => f.ipv4(17, f.udp(1, 2, data), { options: Buffer.alloc(8, 1) }),
  (data) => f.ipv4(17, f.udp(1, 2, data), { options: f.join(f.u8(1, 131, 7, 4), f.address4("10.9.9.9")) }),
  (data) => f.ipv4(1, f.icmp(8, 0, data)),
  (data) => f.ipv6(6, f.tcp(1, 2, data)),
  (data) => f.ipv6(0, f.extension(17, f.udp(1, 2, data))),
  (data) => f.ipv6(58, f.icmp(128, 0, data)),
  (data) => f.ipv6(43, f.join(routing(17, 0, 2, f.SRC6, HOME), f.udp(1, 2, data))),
  (data) => f.ipv6(43, f.join(routing(17, 4, 1, HOME, f.DST6), f.udp(1, 2, data))),
  (data) => f.ipv6(60, f.join(f.u8(17, 2, 1, 2, 0, 0, 0xc9, 16), HOME, f.udp(1, 2, data))),
];

test("computed checksums verify, any damage is seen, and patches keep them right", () => {
  const edit = fc.tuple(fc.constantFrom(1, 2, 4), fc.nat(), fc.integer());
  fc.assert(
    fc.property(
      fc.constantFrom(...KINDS),
      fc.uint8Array({ minLength: 4, maxLength: 150 }),
      fc.array(edit),
      (kind, data, edits) => {
        const packet = packetOf(kind(Buffer.from(data)));
        const { ipVersion, l4Offset, payloadOffset, length } = packet;
        const good = [ipVersion === 4 ? "good" : "absent", "good"];
        expect([packet.computeChecksums(), ...verdicts(packet)]).toEqual([true, ...good]);
        const ranges = [
          ipVersion === 4 ? [12, 20] : [8, 40],
          [l4Offset + (packet.icmpType < 0 ? 0 : 4), l4Offset + (packet.icmpType < 0 ? 4 : 8)],
          [payloadOffset, length],
        ];
        for (const [size, where, value] of edits) {
          const [start, end] = ranges[where % 3];
          packet[`patchUint${8 * size}`](start + ((where >> 2) % (end - start - size + 1)), value);
          expect(verdicts(packet)).toEqual(good);
        }
        packet.setUint8(length - 1, packet.getUint8(length - 1) ^ 1);
        if (ipVersion === 4) packet.setUint8(8, 1);
        expect(verdicts(packet)).toEqual([ipVersion === 4 ? "bad" : "absent", "bad"]);
        packet.free();
      },
    ),
    { numRuns: 400 },
  );
});

test("what cannot be checked is said to be so", () => {
  const whole = f.ipv4(6, f.tcp(1, 2, f.pattern(40)));
  expect(verdicts(packetOf(whole.subarray(0, 50)))).toEqual(["good", "unverifiable"]);
  expect(verdicts(packetOf(f.ipv4(6, f.tcp(1, 2), { fragment: 0x2000 })))).toEqual(["good", "unverifiable"]);
  expect(verdicts(packetOf(f.ipv4(47, f.pattern(8))))).toEqual(["good", "absent"]);
  expect(verdicts(packetOf(f.ipv6(17, f.udp(1, 2))))).toEqual(["absent", "bad"]);
  expect(packetOf(whole.subarray(0, 50)).computeChecksums()).toBe(false);
  const unchecked = packetOf(f.ipv4(17, f.udp(1, 2)));
  unchecked.patchUint32(12, 0x01020304);
  expect(verdicts(unchecked)).toEqual(["good", "absent"]);
});

test("a patch that would need a shared checksum changes nothing", () => {
  const packet = packetOf(f.ipv4(6, f.tcp(1, 2, f.pattern(9))));
  const before = packet.toBytes();
  packet.reference(20);
  expect(() => packet.patchUint32(12, 1)).toThrow(code("ERR_READ_ONLY"));
  expect(() => packet.computeChecksums()).toThrow(code("ERR_READ_ONLY"));
  expect(packet.toBytes()).toEqual(before);
  packet.patchUint8(8, 63);
  expect(packet.verifyIpChecksum()).toBe("good");
});

test("the worked example of RFC 1624", () => {
  expect(adjustChecksum(0xdd2f, 0x5555, 0x3285)).toBe(0);
});

test("a patch past UDP's own length leaves its checksum alone", () => {
  const packet = packetOf(f.ipv4(17, f.join(f.udp(1, 2, f.pattern(5)), f.pattern(6))));
  packet.computeChecksums();
  packet.patchUint32(packet.payloadOffset + 3, 0x12345678);
  expect(verdicts(packet)).toEqual(["good", "good"]);
});

describe.skipIf(!hasTool("tshark"))("tshark", () => {
  const NAMES = { 1: "icmp", 6: "tcp", 17: "udp", 58: "icmpv6" };
  const FIELDS = ["ip", ...Object.values(NAMES)];
  const PREFERENCES = ["ip", "tcp", "udp"]
    .map((name) => `${name}.check_checksum:TRUE`)
    .concat("ip.defragment:FALSE", "ipv6.defragment:FALSE");
  /** Its statuses are bad, good, unverified, not present and illegal. */
  const verdictOf = (status) => ({ 0: "bad", 1: "good", 4: "bad" })[status] ?? "none";

  async function compare(file) {
    const look = (packet) => ({
      version: packet.ipVersion,
      name: NAMES[packet.proto],
      ours: verdicts(packet),
    });
    const { packets } = await readAll(file, { pool, look });
    const rows = await tshark(
      file,
      ["frame.encap_type", ...FIELDS.map((name) => `${name}.checksum.status`)],
      PREFERENCES,
    );
    const frames = rows.filter(([linkType]) => linkType !== "");
    // tshark also reports on tunnelled and quoted headers, so only the outermost are looked up.
    const theirs = packets.map(({ version, name }, i) =>
      [version === 4 ? frames[i][1] : "", name ? frames[i][1 + FIELDS.indexOf(name)] : ""].map(verdictOf),
    );
    expect(
      packets.map(({ ours }) =>
        ours.map((verdict) => (verdict === "good" || verdict === "bad" ? verdict : "none")),
      ),
    ).toEqual(theirs);
    return theirs;
  }

  test("accepts the checksums that we compute", async () => {
    const frames = KINDS.map((kind) => {
      const packet = packetOf(kind(f.pattern(77)));
      packet.computeChecksums();
      return Buffer.from(packet.toBytes());
    });
    const file = path("computed.pcap");
    writeFileSync(file, pcap(frames, { linkType: LinkType.Raw }));
    expect((await compare(file)).map(([, l4]) => l4)).toEqual(KINDS.map(() => "good"));
  });

  test.skipIf(REAL_CAPTURES.length === 0)("agrees with our verdicts on the real captures", async () => {
    const files = REAL_CAPTURES.map((capture) => capture.path);
    const seen = new Set((await compare(await inARow(files, path("all.pcapng")))).flat());
    expect([...seen].sort()).toEqual(["bad", "good", "none"]);
  });
});

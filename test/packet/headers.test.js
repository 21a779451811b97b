import fc from "fast-check";
import { describeFlow, FLOW_KEY_WORDS, LinkType, Packet, PacketPool } from "ringway";
import { expect, test } from "vitest";
import { Headers } from "../../dist/packet/headers.js";
import * as f from "../support/frames.js";
import { smallArena } from "../support/index.js";

const arena = smallArena();
const whole = PacketPool.create(arena, "whole", { num: 2, len: 8192 });
const pieces = PacketPool.create(arena, "pieces", { num: 600, len: 16 });
const FIELDS =
  "ipVersion proto src dst srcPort dstPort l3Offset l4Offset payloadOffset payloadLength isFragment vlan tcpFlags icmpType icmpCode flowHash".split(
    " ",
  );

function parse(frame, linkType = LinkType.Ethernet, pool = whole) {
  const packet = new Packet(arena).bind(pool.alloc(frame.length));
  packet.copyIn(0, frame);
  packet.linkType = linkType;
  const fields = Object.fromEntries(FIELDS.map((field) => [field, packet[field]]));
  packet.free();
  return fields;
}

const addressFamily = (version) => (version === 4 ? 2 : 30);
const etherType = (version) => (version === 4 ? 0x800 : 0x86dd);
const pppProtocol = (version) => (version === 4 ? 0x21 : 0x57);

/** Each wraps an IP packet, and gives the link type and the frame. */
const LINKS = [
  (v, ip) => [1, f.ethernet(etherType(v), ip)],
  (v, ip) => [1, f.ethernet(0x88a8, f.vlan(7, 0x9100, f.vlan(8, 0x8100, f.vlan(9, etherType(v), ip))))],
  (v, ip) => [1, f.ethernet(0x8847, f.mpls([100, 200, 300], ip))],
  (v, ip) => [1, f.ethernet(0x8847, f.mpls([100], f.join(f.u32(0), f.ethernet(etherType(v), ip))))],
  (v, ip) => [1, f.ethernet(0x8100, f.vlan(7, 0x8864, f.pppoe(pppProtocol(v), ip)))],
  (v, ip) => [1, f.ethernet(1400, f.join(f.u8(0xaa, 0xaa, 3, 0, 0, 0), f.u16(etherType(v)), ip))],
  (v, ip) => [113, f.join(Buffer.alloc(14), f.u16(etherType(v)), ip)],
  (v, ip) => [276, f.join(f.u16(0x8100), Buffer.alloc(18), f.vlan(7, etherType(v), ip))],
  (v, ip) => [0, f.join(f.u32(addressFamily(v)).reverse(), ip)],
  (v, ip) => [0, f.join(f.u32(etherType(v)), ip)],
  (v, ip) => [108, f.join(f.u32(addressFamily(v)), ip)],
  (v, ip) => [101, ip],
  (v, ip) => [1, f.ethernet(0x8847, f.mpls([100], f.ethernet(etherType(v), ip)))],
  (v, ip) => [
    1,
    f.ethernet(0x88e7, f.join(f.u32(1), f.ethernet(0x8926, f.join(f.u32(0), f.u16(etherType(v)), ip)))),
  ],
  (v, ip) => [
    127,
    f.join(
      f.u8(0, 0, 9, 0, 2, 0, 0, 0, 0x20),
      f.u8(0x88, 1),
      Buffer.alloc(26),
      f.u8(0xaa, 0xaa, 3, 0, 0, 0),
      f.u16(etherType(v)),
      ip,
    ),
  ],
  (v, ip) => [117, f.join(f.u8(61), Buffer.alloc(63), ip)],
  (v, ip) => [258, f.join(f.u8(108, 0, 0, 0, 1, 0, 0, 0, 1), Buffer.alloc(99), f.ethernet(etherType(v), ip))],
  (v, ip) => [v === 4 ? 228 : 229, ip],
  (v, ip) => [9, f.join(f.u8(0xff, 3, pppProtocol(v)), ip)],
  (v, ip) => [104, f.join(f.u8(0x0f, 0), f.u16(etherType(v)), ip)],
  (v, ip) => [
    239,
    f.join(
      f.u8(v === 4 ? 2 : 10, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0),
      f.u16(ip.length + 4).reverse(),
      f.u8(9, 0),
      ip,
    ),
  ],
];

const port = fc.nat(65535);
const frames = fc
  .record({
    link: fc.constantFrom(...LINKS),
    version: fc.constantFrom(4, 6),
    proto: fc.constantFrom(6, 17, 132, 1, 47),
    ports: fc.tuple(port, port),
    optionWords: fc.nat(10),
    extensions: fc.array(fc.tuple(fc.constantFrom(0, 43, 60), fc.nat(40)), { maxLength: 4 }),
    fragment: fc.constantFrom("no", "no", "first", "later"),
    zeroLength: fc.boolean(),
    size: fc.nat(50),
  })
  .map(({ link, version, proto, ports, optionWords, extensions, fragment, zeroLength, size }) => {
    const make = {
      6: f.tcp,
      17: f.udp,
      132: f.sctp,
      1: (_a, _b, data) => f.icmp(3, 4, data),
      47: (_a, _b, data) => data,
    }[proto];
    const transport = make(...ports, f.pattern(size));
    let ip;
    if (version === 4) {
      const flags = { no: 0x4000, first: 0x2000, later: 185 }[fragment];
      ip = f.ipv4(proto, transport, {
        options: Buffer.alloc(4 * optionWords, 1),
        fragment: flags,
        total: zeroLength ? 0 : undefined,
      });
    } else {
      let [next, body] =
        fragment === "no"
          ? [proto, transport]
          : [44, f.fragment6(proto, fragment === "first" ? 1 : 1480, transport)];
      for (const [type, units] of extensions) [next, body] = [type, f.extension(next, body, units)];
      ip = f.ipv6(next, body, { length: zeroLength ? 0 : undefined });
    }
    const [linkType, frame] = link(version, ip);
    const opened = fragment !== "later";
    const ported = opened && proto !== 1 && proto !== 47;
    const expected = {
      ipVersion: version,
      proto,
      src: version === 4 ? "10.0.0.1" : "2001:db8::1",
      dst: version === 4 ? "10.0.0.2" : "2001:db8::2",
      srcPort: ported ? ports[0] : 0,
      dstPort: ported ? ports[1] : 0,
      l3Offset: frame.length - ip.length,
      l4Offset: opened ? frame.length - transport.length : -1,
      payloadOffset: opened && proto !== 47 ? frame.length - size : -1,
      payloadLength: opened && proto !== 47 ? size : 0,
      isFragment: fragment !== "no",
      tcpFlags: opened && proto === 6 ? 0x18 : -1,
      icmpType: opened && proto === 1 ? 3 : -1,
      icmpCode: opened && proto === 1 ? 4 : -1,
    };
    return { linkType, frame, expected };
  });

test("every link layer, IP version and transport is read as it was built, in one piece or many", () => {
  fc.assert(
    fc.property(frames, ({ linkType, frame, expected }) => {
      const parsed = parse(frame, linkType);
      expect(parsed).toMatchObject(expected);
      expect(parse(frame, linkType, pieces)).toEqual(parsed);
    }),
    { numRuns: 1500 },
  );
});

test("a frame that is cut or damaged anywhere is never read outside", () => {
  const headers = new Headers();
  const damage = fc.array(fc.tuple(fc.nat(120), fc.nat(255)), { maxLength: 4 });
  fc.assert(
    fc.property(frames, damage, ({ linkType, frame }, edits) => {
      const bytes = Uint8Array.from(frame.subarray(0, 400));
      for (const [at, byte] of edits) bytes[at] = byte;
      for (let length = 0; length <= bytes.length; length++) {
        // This DataView throws on any read outside the frame.
        headers.parse(new DataView(bytes.buffer, 0, length), 0, length, frame.length, linkType);
        if (Math.max(headers.l3, headers.l4, headers.payload) > length)
          throw new Error(`an offset is past ${length}`);
      }
    }),
    { numRuns: 1500 },
  );
});

test.each([
  [
    "ARP",
    f.ethernet(0x806, f.pattern(28)),
    { ipVersion: 0, proto: -1, src: undefined, flowHash: 0, srcPort: 0 },
  ],
  ["an IPv4 header length below 20", f.ethernet(0x800, f.join(f.u8(0x44), f.pattern(40))), { ipVersion: 0 }],
  [
    "a total length below the header's",
    f.ethernet(0x800, f.ipv4(17, f.udp(1, 2), { total: 19 })),
    { ipVersion: 0 },
  ],
  [
    "padding where ports would be",
    f.ethernet(0x800, f.ipv4(17, f.udp(1, 2), { total: 22 })),
    { proto: 17, srcPort: 0 },
  ],
  [
    "padding after the payload",
    f.join(f.ethernet(0x800, f.ipv4(17, f.udp(1, 2, f.u8(9)))), f.pattern(17)),
    { payloadLength: 1 },
  ],
  [
    "a tunnel",
    f.ethernet(0x800, f.ipv4(41, f.ipv6(17, f.udp(1, 2)))),
    { ipVersion: 4, proto: 41, dstPort: 0 },
  ],
  [
    "stacked tags",
    f.ethernet(0x88a8, f.vlan(0xe123, 0x8100, f.vlan(5, 0x806, f.pattern(28)))),
    { vlan: 0x123 },
  ],
])("%s", (_name, frame, expected) => {
  expect(parse(frame)).toMatchObject(expected);
});

test.each([
  ["::", [0, 0, 0, 0, 0, 0, 0, 0]],
  ["::1", [0, 0, 0, 0, 0, 0, 0, 1]],
  ["fe80::", [0xfe80, 0, 0, 0, 0, 0, 0, 0]],
  ["2001:db8:0:1:1:1:1:1", [0x2001, 0xdb8, 0, 1, 1, 1, 1, 1]],
  ["2001:db8::1:0:0:1", [0x2001, 0xdb8, 0, 0, 1, 0, 0, 1]],
  ["2001:0:0:1::ab", [0x2001, 0, 0, 1, 0, 0, 0, 0xab]],
  ["::ffff:192.0.2.1", [0, 0, 0, 0, 0, 0xffff, 0xc000, 0x201]],
])("%s is written as RFC 5952 says", (text, groups) => {
  expect(parse(f.ipv6(59, f.u8(), { src: f.address6(...groups) }), LinkType.Raw).src).toBe(text);
});

test("the flow hash is the same in both directions", () => {
  const address = fc.uint8Array({ minLength: 16, maxLength: 16 }).map(Buffer.from);
  const hash6 = (src, dst, a, b) => parse(f.ipv6(6, f.tcp(a, b), { src, dst }), LinkType.Raw).flowHash;
  const hash4 = (src, dst, a, b) => parse(f.ipv4(17, f.udp(a, b), { src, dst }), LinkType.Raw).flowHash;
  fc.assert(
    fc.property(address, address, port, port, (x, y, a, b) => hash6(x, y, a, b) === hash6(y, x, b, a)),
  );
  fc.assert(
    fc.property(fc.ipV4(), fc.ipV4(), port, port, (x, y, a, b) => hash4(x, y, a, b) === hash4(y, x, b, a)),
  );
});

test("the flow hash spreads flows that differ in one small field", () => {
  const families = [
    (i) => f.ipv4(17, f.udp(i, i)),
    (i) => f.ipv4(17, f.udp(5, 6), { src: `10.0.${i >> 8}.${i & 255}` }),
    (i) => f.ipv6(17, f.udp(5, 6), { dst: f.address6(0x2001, 0, i, 0, 0, 0, 0, 1) }),
  ];
  for (const frameOf of families) {
    const shares = [0, 0, 0, 0];
    for (let i = 0; i < 2000; i++) shares[parse(frameOf(i), LinkType.Raw).flowHash % 4]++;
    expect(Math.min(...shares)).toBeGreaterThan(420);
  }
});

test("headers are read again after a write, and a key spells out", () => {
  const frame = f.numbered(0);
  const packet = new Packet(arena).bind(whole.alloc(frame.length));
  packet.copyIn(0, frame);
  expect(packet.dstPort).toBe(2000);
  packet.setUint16(packet.l4Offset + 2, 53);
  packet.pullHead(14);
  packet.linkType = LinkType.Raw;
  const key = new Int32Array(3 + FLOW_KEY_WORDS);
  expect(packet.flowKey(key, 3)).toBe(true);
  expect(describeFlow(key, 3)).toEqual({
    proto: 17,
    src: "10.0.0.1",
    dst: "10.0.0.2",
    srcPort: 1000,
    dstPort: 53,
  });
  packet.free();
});

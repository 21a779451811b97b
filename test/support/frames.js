// Builds frames from their headers, independently of the code under test.
export const u8 = (...values) => Buffer.from(values);
export const u16 = (value) => u8(value >> 8, value);
export const u32 = (value) => u8(value >> 24, value >> 16, value >> 8, value);
export const join = (...parts) => Buffer.concat(parts);

export function pattern(length, seed = 0) {
  const bytes = Buffer.alloc(length);
  for (let i = 0; i < length; i++) bytes[i] = i * 7 + seed + (i >> 8);
  return bytes;
}

export function internetChecksum(bytes) {
  let sum = 0;
  for (let i = 0; i < bytes.length; i += 2) sum += bytes[i] * 256 + (bytes[i + 1] ?? 0);
  return 0xffff - (sum === 0 ? 0 : sum % 0xffff || 0xffff);
}

export const address4 = (text) => u8(...text.split(".").map(Number));
export const address6 = (...groups) => join(...groups.map(u16));

export const ethernet = (type, payload) => join(u8(2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1), u16(type), payload);
export const vlan = (id, type, payload) => join(u16(id), u16(type), payload);
export const mpls = (labels, payload) =>
  join(...labels.map((label, i) => u32((label << 12) | (i === labels.length - 1 ? 0x140 : 0x40))), payload);
export const pppoe = (protocol, payload) =>
  join(u8(0x11, 0, 0, 1), u16(payload.length + 2), u16(protocol), payload);

export function ipv4(
  proto,
  payload,
  { src = "10.0.0.1", dst = "10.0.0.2", options = u8(), fragment = 0, total } = {},
) {
  const length = 20 + options.length;
  const header = join(
    u8(0x40 + length / 4, 0),
    u16(total ?? length + payload.length),
    u16(1),
    u16(fragment),
    u8(64, proto, 0, 0),
    address4(src),
    address4(dst),
    options,
  );
  header.writeUInt16BE(internetChecksum(header), 10);
  return join(header, payload);
}

export const SRC6 = address6(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);
export const DST6 = address6(0x2001, 0xdb8, 0, 0, 0, 0, 0, 2);

export const ipv6 = (next, payload, { src = SRC6, dst = DST6, length = payload.length } = {}) =>
  join(u32(0x60000000), u16(length), u8(next, 64), src, dst, payload);
export const extension = (next, payload, units = 0) =>
  join(u8(next, units), Buffer.alloc(6 + 8 * units), payload);
export const fragment6 = (next, offsetAndMore, payload) =>
  join(u8(next, 0), u16(offsetAndMore), u32(7), payload);

export const udp = (src, dst, payload = u8()) =>
  join(u16(src), u16(dst), u16(8 + payload.length), u16(0), payload);
export const tcp = (src, dst, payload = u8(), flags = 0x18) =>
  join(u16(src), u16(dst), u32(1), u32(2), u8(0x50, flags), u16(512), u32(0), payload);
export const sctp = (src, dst, payload = u8()) => join(u16(src), u16(dst), u32(1), u32(0), payload);
export const icmp = (type, code, payload = u8()) => join(u8(type, code, 0, 0), u32(1), payload);

/** An Ethernet frame of flow `flow`, whose UDP payload starts with `sequence`. */
export const numbered = (sequence, flow = 0, size = 0) =>
  ethernet(0x800, ipv4(17, udp(1000 + flow, 2000, join(u32(sequence), pattern(size, sequence)))));
export const SEQUENCE_AT = 42;

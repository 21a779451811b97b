// The IPv4, TCP, UDP, SCTP, ICMP and ICMPv6 checksums of a parsed packet.
import { EventHeader } from "../kernel/index.js";
import type { BufferView } from "./buffer-view.js";
import type { ChecksumStatus } from "./checksum-status.js";
import { type Headers, IPV4_HEADER, IPV6_HEADER } from "./headers.js";
import { Proto } from "./protocols.js";
import * as sctp from "./sctp.js";
import * as chain from "./segments.js";

const IPV4_CHECKSUM = 10;
const LOOSE_SOURCE_ROUTE = 131;
const STRICT_SOURCE_ROUTE = 137;
const SEGMENT_ROUTING = 4;
const HOME_ADDRESS = 0xc9;

export function fold(sum: number): number {
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return sum;
}

function swap(sum: number): number {
  return ((sum & 0xff) << 8) | (sum >> 8);
}

/** The ones' complement sum of a range. A segment that starts at an odd place adds its sum swapped. */
export function sumOf(bytes: BufferView, offset: number, length: number): number {
  const { arena } = bytes;
  let sum = 0;
  for (
    let segment = bytes.checkRange(offset, length), done = 0;
    done < length;
    segment = chain.next(arena, segment)
  ) {
    const size = chain.sizeOf(arena, segment);
    if (offset < size) {
      const count = Math.min(length - done, size - offset);
      const part = arena.kernel.checksum(chain.get(arena, segment, EventHeader.Data) + offset, count);
      sum = fold(sum + (done & 1 ? swap(part) : part));
      done += count;
    }
    offset = Math.max(0, offset - size);
  }
  return sum;
}

/** The checksum after a 16-bit word under it has changed (RFC 1624, equation 3). */
export function adjustChecksum(checksum: number, from: number, to: number): number {
  return ~fold((~checksum & 0xffff) + (~from & 0xffff) + (to & 0xffff)) & 0xffff;
}

function ipHeaderLength(bytes: BufferView, { l3 }: Headers): number {
  return (bytes.getUint8(l3) & 15) * 4;
}

/** The offset of the transport checksum, or -1 if the packet does not hold one. */
function l4Field(bytes: BufferView, { proto, l4, l3End }: Headers): number {
  const within = proto === Proto.Tcp ? 16 : proto === Proto.Udp ? 6 : 2;
  return l4 >= 0 && hasL4Checksum(proto) && l4 + within + 2 <= Math.min(l3End, bytes.length)
    ? l4 + within
    : -1;
}

function hasL4Checksum(proto: number): boolean {
  return proto === Proto.Tcp || proto === Proto.Udp || proto === Proto.Icmp || proto === Proto.Icmpv6;
}

/** Where the bytes under the transport checksum end. UDP has a length of its own, which may be less than IP's. */
function l4End(bytes: BufferView, { proto, l4, l3End }: Headers): number {
  return l4 + ((proto === Proto.Udp && bytes.getUint16(l4 + 4)) || l3End - l4);
}

/** How many bytes the transport checksum covers, or -1 if they are not all here. */
function l4Length(bytes: BufferView, headers: Headers): number {
  const { l4, l3End } = headers;
  if (headers.fragment || l4Field(bytes, headers) < 0) return -1;
  const length = l4End(bytes, headers) - l4;
  return (headers.proto !== Proto.Udp || length >= 8) && l4 + length <= Math.min(l3End, bytes.length)
    ? length
    : -1;
}

/** The offset of the address that the pseudo-header takes as destination: a source route's last, if there is one. */
function finalDestination(bytes: BufferView, headers: Headers): number {
  const { l3, l4 } = headers;
  if (headers.ipVersion === 6) {
    const routing = findExtension(bytes, headers, Proto.Routing, l3 + IPV6_HEADER);
    const size = routing < 0 ? 0 : 8 * bytes.getUint8(routing + 1);
    if (size < 16 || bytes.getUint8(routing + 3) === 0) return l3 + 24;
    return bytes.getUint8(routing + 2) === SEGMENT_ROUTING ? routing + 8 : routing + size - 8;
  }
  for (let at = l3 + IPV4_HEADER, size; at + 2 < l4 && bytes.getUint8(at) !== 0; at += size) {
    const type = bytes.getUint8(at);
    size = type === 1 ? 1 : Math.max(2, bytes.getUint8(at + 1));
    const routes = type === LOOSE_SOURCE_ROUTE || type === STRICT_SOURCE_ROUTE;
    if (routes && size >= 7 && at + size <= l4 && bytes.getUint8(at + 2) < size) return at + size - 4;
  }
  return l3 + 16;
}

/** The offset of the address that the pseudo-header takes as source: a mobile node's home address, if there is one. */
function originalSource(bytes: BufferView, headers: Headers): number {
  if (headers.ipVersion === 4) return headers.l3 + 12;
  for (
    let options = headers.l3;
    (options = findExtension(bytes, headers, Proto.DestinationOptions, options + 1)) >= 0;
  ) {
    const end = options + 8 + 8 * bytes.getUint8(options + 1);
    for (
      let at = options + 2;
      at + 18 <= end;
      at += bytes.getUint8(at) === 0 ? 1 : 2 + bytes.getUint8(at + 1)
    ) {
      if (bytes.getUint8(at) === HOME_ADDRESS) return at + 2;
    }
  }
  return headers.l3 + 8;
}

/** The offset of the first IPv6 extension header of a type at or after `from`, or -1. */
function findExtension(bytes: BufferView, { l3, l4 }: Headers, wanted: Proto, from: number): number {
  for (let at = l3 + IPV6_HEADER, type = bytes.getUint8(l3 + 6); at < l4;) {
    if (type === wanted && at >= from) return at;
    const size = type === Proto.Fragment ? 8 : 8 + 8 * bytes.getUint8(at + 1);
    type = bytes.getUint8(at);
    at += size;
  }
  return -1;
}

function addressSize(headers: Headers): number {
  return headers.ipVersion === 4 ? 4 : 16;
}

/** The sum over `length` transport bytes, their checksum field included, and the pseudo-header. */
function l4Sum(bytes: BufferView, headers: Headers, length: number): number {
  const sum = sumOf(bytes, headers.l4, length);
  if (headers.proto === Proto.Icmp) return sum;
  return fold(sum + addressSum(bytes, headers) + headers.proto + length);
}

/** The sum of the pseudo-header's two addresses. */
export function addressSum(bytes: BufferView, headers: Headers): number {
  const size = addressSize(headers);
  return fold(
    sumOf(bytes, originalSource(bytes, headers), size) + sumOf(bytes, finalDestination(bytes, headers), size),
  );
}

export function verifyIp(bytes: BufferView, headers: Headers): ChecksumStatus {
  if (headers.ipVersion !== 4) return "absent";
  const length = ipHeaderLength(bytes, headers);
  if (headers.l3 + length > bytes.length) return "unverifiable";
  return sumOf(bytes, headers.l3, length) === 0xffff ? "good" : "bad";
}

export function verifyL4(bytes: BufferView, headers: Headers): ChecksumStatus {
  if (headers.proto === Proto.Sctp) return sctp.verify(bytes, headers);
  if (!hasL4Checksum(headers.proto)) return "absent";
  const field = l4Field(bytes, headers);
  if (field >= 0 && headers.proto === Proto.Udp && bytes.getUint16(field) === 0) {
    // Only IPv4 lets UDP go without.
    return headers.ipVersion === 4 ? "absent" : "bad";
  }
  const length = l4Length(bytes, headers);
  if (length < 0) return "unverifiable";
  return l4Sum(bytes, headers, length) === 0xffff ? "good" : "bad";
}

/** Sets the checksums that can be computed. False if the packet has one that cannot. */
export function compute(bytes: BufferView, headers: Headers): boolean {
  const ipLength = headers.ipVersion === 4 ? ipHeaderLength(bytes, headers) : 0;
  if (headers.l3 + ipLength > bytes.length) return false;
  const length = l4Length(bytes, headers);
  const field = l4Field(bytes, headers);
  const hasCrc = sctp.isWhole(bytes, headers);
  if (length >= 0) bytes.checkWritable(field, 2);
  if (hasCrc) bytes.checkWritable(headers.l4 + sctp.CHECKSUM, 4);
  if (ipLength > 0) {
    bytes.setUint16(headers.l3 + IPV4_CHECKSUM, 0);
    bytes.setUint16(headers.l3 + IPV4_CHECKSUM, ~sumOf(bytes, headers.l3, ipLength));
  }
  if (hasCrc) sctp.setSctpChecksum(bytes, headers.l4, headers.l3End);
  if (headers.proto === Proto.Sctp) return hasCrc;
  if (length < 0) return !hasL4Checksum(headers.proto);
  bytes.setUint16(field, 0);
  storeL4(bytes, headers, field, ~l4Sum(bytes, headers, length) & 0xffff);
  return true;
}

/** In UDP, 0 means no checksum, so a checksum of 0 is sent as its other form. */
function storeL4(bytes: BufferView, headers: Headers, field: number, checksum: number): void {
  bytes.setUint16(field, checksum === 0 && headers.proto === Proto.Udp ? 0xffff : checksum);
}

/** `checksum` after the `size` bytes at `offset` change from `old` to `value`, for those that lie in a range it covers. */
function adjustWithin(
  checksum: number,
  start: number,
  end: number,
  offset: number,
  size: number,
  old: number,
  value: number,
): number {
  for (let at = Math.max(offset, start); at < Math.min(offset + size, end); at++) {
    const place = 8 * (offset + size - 1 - at);
    const weight = (at - start) & 1 ? 0 : 8;
    checksum = adjustChecksum(
      checksum,
      ((old >>> place) & 0xff) << weight,
      ((value >>> place) & 0xff) << weight,
    );
  }
  return checksum;
}

/** Writes `size` (1, 2 or 4) bytes, and adjusts each checksum that covers them. */
export function patch(
  bytes: BufferView,
  headers: Headers,
  offset: number,
  size: number,
  value: number,
): void {
  const { l3, l4, proto } = headers;
  const old =
    size === 4 ? bytes.getInt32(offset) : size === 2 ? bytes.getUint16(offset) : bytes.getUint8(offset);
  let ipOld = 0;
  let ipNew = 0;
  if (headers.ipVersion === 4) {
    ipOld = bytes.getUint16(l3 + IPV4_CHECKSUM);
    ipNew = adjustWithin(ipOld, l3, l3 + ipHeaderLength(bytes, headers), offset, size, old, value);
  }
  const field = l4Field(bytes, headers);
  const l4Old = field < 0 ? 0 : bytes.getUint16(field);
  let l4New = l4Old;
  if (field >= 0 && (l4Old !== 0 || proto !== Proto.Udp)) {
    l4New = adjustWithin(l4New, l4, Math.min(l4End(bytes, headers), headers.l3End), offset, size, old, value);
    if (proto !== Proto.Icmp && offset < l4) {
      const source = originalSource(bytes, headers);
      const destination = finalDestination(bytes, headers);
      l4New = adjustWithin(l4New, source, source + addressSize(headers), offset, size, old, value);
      l4New = adjustWithin(l4New, destination, destination + addressSize(headers), offset, size, old, value);
    }
  }
  const crcChange = proto === Proto.Sctp ? sctp.changeFor(headers, offset, size, old ^ value) : 0;
  if (crcChange !== 0) bytes.checkWritable(l4 + sctp.CHECKSUM, 4);
  if (ipNew !== ipOld) bytes.checkWritable(l3 + IPV4_CHECKSUM, 2);
  if (l4New !== l4Old) bytes.checkWritable(field, 2);
  if (size === 4) bytes.setUint32(offset, value);
  else if (size === 2) bytes.setUint16(offset, value);
  else bytes.setUint8(offset, value);
  if (ipNew !== ipOld) bytes.setUint16(l3 + IPV4_CHECKSUM, ipNew);
  if (l4New !== l4Old) storeL4(bytes, headers, field, l4New);
  if (crcChange !== 0) bytes.setUint32(l4 + sctp.CHECKSUM, bytes.getInt32(l4 + sctp.CHECKSUM) ^ crcChange);
}

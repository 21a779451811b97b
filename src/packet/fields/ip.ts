// Finding and setting the IP header's fields, in the cases that `FrameView` does not have written out.
import { Plain } from "../../kernel/index.js";
import { checkChoice, checkInteger, checkSlice, invalidArgument } from "../../shm/index.js";
import { AddressSize, bytesOf, isWord, wordAt } from "../addresses.js";
import { patch } from "../checksums.js";
import { changeOf32 } from "../plain-patch.js";
import type { Frame } from "./frame.js";
import { isEthernet, lacks, Mac } from "./link.js";
import { adjustSimple, isSimple, replaceSimple } from "./simple-patch.js";

/** Offsets in an IPv4 header. */
export const enum Ipv4 {
  Length = 2,
  Id = 4,
  Flags = 6,
  Ttl = 8,
  Proto = 9,
  Checksum = 10,
  Src = 12,
  Dst = 16,
}

/** Offsets in an IPv6 header. */
export const enum Ipv6 {
  Length = 4,
  Next = 6,
  HopLimit = 7,
  Src = 8,
  Dst = 24,
}

export const DONT_FRAGMENT = 0x4000;
export const MOST_FLOW_LABEL = 0xfffff;
const ADDRESSES = ["src", "dst", "srcMac", "dstMac"] as const;

/** Writes 2 or 4 bytes at an even place in the IP or transport header, with a value that changes no header's size or kind. */
export function setField(packet: Frame, offset: number, size: 2 | 4, value: number): void {
  const shape = packet.knownShape();
  if (!isSimple(shape)) return patch(packet, packet.headers(), offset, size, value);
  const { arenaView, firstByte } = packet;
  const at = firstByte + offset;
  const change = changeOf32(size === 4 ? arenaView.getInt32(at) : arenaView.getUint16(at), value);
  if (size === 4) arenaView.setInt32(at, value);
  else arenaView.setUint16(at, value);
  adjustSimple(arenaView, firstByte, shape, offset, change);
}

/** As `setField`, for the bits `mask << shift` of a 16-bit word. */
export function setBits(
  packet: Frame,
  name: string,
  offset: number,
  shift: number,
  mask: number,
  value: number,
): void {
  checkInteger("packet", name, value, 0, mask);
  setField(packet, offset, 2, (packet.getUint16(offset) & ~(mask << shift)) | (value << shift));
}

/** The offset of the IP header, for setting a field that both versions have, or just one. */
export function ipHeader(packet: Frame, field: string, version?: 4 | 6): number {
  const { ipVersion } = packet;
  if (ipVersion !== 0 && ipVersion === (version ?? ipVersion)) return packet.l3Offset;
  throw lacks(field, version === undefined ? "IP header" : `IPv${version} header`);
}

/** How far up in the header's first 16 bits the byte with DSCP and ECN lies. */
export function classShift(packet: Frame): number {
  return packet.ipVersion === 4 ? 0 : 4;
}

export function anyTtl(packet: Frame): number {
  const { ipVersion } = packet;
  return ipVersion === 0
    ? -1
    : packet.getUint8(packet.l3Offset + (ipVersion === 4 ? Ipv4.Ttl : Ipv6.HopLimit));
}

export function setAnyTtl(packet: Frame, ttl: number): void {
  const l3 = ipHeader(packet, "ttl");
  if (packet.ipVersion === 4) setBits(packet, "ttl", l3 + Ipv4.Ttl, 8, 0xff, ttl);
  else setBits(packet, "ttl", l3 + Ipv6.Next, 0, 0xff, ttl);
}

export function anyIpv4(packet: Frame, field: Ipv4): number {
  return packet.ipVersion === 4 ? packet.getInt32(packet.l3Offset + field) : 0;
}

export function setAnyIpv4(packet: Frame, plainOffset: number, address: number): void {
  const name = plainOffset === Plain.Src ? "srcIpv4" : "dstIpv4";
  if (!isWord(address)) throw invalidArgument("packet", name, "a 32-bit number", address);
  setField(packet, ipHeader(packet, name, 4) + plainOffset - Plain.L3, 4, address);
}

export function setAddress(packet: Frame, name: string, inIpv4: Ipv4, inIpv6: Ipv6, address: unknown): void {
  const l3 = ipHeader(packet, name);
  const isIpv4 = packet.ipVersion === 4;
  const at = l3 + (isIpv4 ? inIpv4 : inIpv6);
  if (isIpv4 && isWord(address)) return setField(packet, at, 4, address);
  const bytes = bytesOf("packet", name, address, isIpv4 ? "IPv4" : "IPv6");
  if (isSimple(packet.shapeWord))
    return replaceSimple(packet.arenaView, packet.firstByte, packet.shapeWord, at, bytes);
  // Nothing may change unless all can.
  packet.checkWritable(at, bytes.length);
  for (let i = 0; i < bytes.length; i += 4) setField(packet, at + i, 4, wordAt(bytes, i));
}

export function copyAddress(
  packet: Frame,
  which: (typeof ADDRESSES)[number],
  into: Uint8Array,
  start: number,
): number {
  const { ipVersion, l3Offset } = packet;
  let at, size;
  if (which === "src" || which === "dst") {
    size = ipVersion === 0 ? 0 : ipVersion === 4 ? AddressSize.Ipv4 : AddressSize.Ipv6;
    at = l3Offset + (ipVersion === 4 ? Ipv4.Src : Ipv6.Src) + (which === "dst" ? size : 0);
  } else {
    size = isEthernet(packet) ? AddressSize.Mac : 0;
    at = checkChoice("packet", "an address", which, ADDRESSES) === "srcMac" ? Mac.Src : Mac.Dst;
  }
  checkSlice("packet", start, start + size, into.length);
  for (let i = 0; i < size; i++) into[start + i] = packet.getUint8(at + i);
  return size;
}

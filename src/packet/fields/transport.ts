// Finding and setting the fields of TCP, UDP, SCTP and ICMP, in the cases that `FrameView` does not have written out.
import { Plain } from "../../kernel/index.js";
import { checkInteger, invalidArgument, RingwayError } from "../../shm/index.js";
import { isWord } from "../addresses.js";
import { sumOf } from "../checksums.js";
import type { Frame } from "./frame.js";
import { Proto } from "../protocols.js";
import { setBits, setField } from "./ip.js";
import { lacks } from "./link.js";

/** Offsets in a TCP header. */
export const enum Tcp {
  Seq = 4,
  Ack = 8,
  /** The header's length in words is in the upper four bits, and the flags are the next byte. */
  Size = 12,
  Flags = 13,
  Window = 14,
  Checksum = 16,
  Urgent = 18,
  Options = 20,
}

export const enum TcpOption {
  End = 0,
  Nop = 1,
  Mss = 2,
}

/** Offsets in an ICMP or ICMPv6 header. */
export const enum Icmp {
  Type = 0,
  Code = 1,
  Checksum = 2,
  Id = 4,
  Seq = 6,
  Size = 8,
}

export function setAnyPort(packet: Frame, plainOffset: number, port: number): void {
  const name = plainOffset === Plain.L4 ? "srcPort" : "dstPort";
  const { proto, l4Offset } = packet;
  const hasPorts =
    (proto === Proto.Tcp || proto === Proto.Udp || proto === Proto.Sctp) &&
    (packet.payloadOffset >= 0 || (l4Offset >= 0 && l4Offset + 4 <= Math.min(packet.length, packet.ipEnd)));
  if (!hasPorts) throw lacks(name, "TCP, UDP or SCTP header");
  if (proto === Proto.Sctp && packet.isFragment) {
    const reason = `cannot set ${name} in a fragment of SCTP, whose checksum needs the whole; reassemble it first`;
    throw new RingwayError("ERR_UNSUPPORTED", "packet", reason);
  }
  setField(packet, l4Offset + plainOffset - Plain.L4, 2, checkInteger("packet", name, port, 0, 0xffff));
}

export function isTcp(packet: Frame): boolean {
  return packet.proto === Proto.Tcp && packet.payloadOffset >= 0;
}

export function tcpHeader(packet: Frame, field: string): number {
  if (isTcp(packet)) return packet.l4Offset;
  throw lacks(field, "whole TCP header");
}

export function setTcpNumber(packet: Frame, name: string, field: Tcp, value: number): void {
  if (!isWord(value)) throw invalidArgument("packet", name, "a 32-bit number", value);
  setField(packet, tcpHeader(packet, name) + field, 4, value);
}

export function mssOffset(packet: Frame): number {
  if (!isTcp(packet)) return -1;
  for (let at = packet.l4Offset + Tcp.Options, size; at + 4 <= packet.payloadOffset; at += size) {
    const kind = packet.getUint8(at);
    size = kind === TcpOption.Nop ? 1 : packet.getUint8(at + 1);
    if (kind === TcpOption.End || (kind !== TcpOption.Nop && size < 2)) break;
    if (kind === TcpOption.Mss && size === 4) return at + 2;
  }
  return -1;
}

export function isIcmp(packet: Frame): boolean {
  const { proto } = packet;
  return (proto === Proto.Icmp || proto === Proto.Icmpv6) && packet.payloadOffset >= 0;
}

export function setIcmpBits(
  packet: Frame,
  name: string,
  field: Icmp,
  shift: number,
  mask: number,
  value: number,
): void {
  if (!isIcmp(packet)) throw lacks(name, "ICMP header");
  const { l4Offset } = packet;
  setBits(packet, name, l4Offset + field, shift, mask, value);
  // With no pseudo-header, a message can be all zeros. Its checksum must then be the other form of 0.
  if (packet.getInt32(l4Offset) === 0 && sumOf(packet, l4Offset, Icmp.Size + packet.payloadLength) === 0)
    packet.setUint16(l4Offset + Icmp.Checksum, 0xffff);
}

// Finding and setting the link layer's fields, in the cases that `FrameView` does not have written out.
import { Plain } from "../../kernel/index.js";
import { checkInteger, RingwayError } from "../../shm/index.js";
import { AddressSize, bytesOf } from "../addresses.js";
import type { Frame } from "./frame.js";
import { ETHERNET_HEADER, isVlanType, LinkType, VLAN_TAG } from "../protocols.js";

export const enum Mac {
  Dst = 0,
  Src = 6,
}

/** The bits of a tag's control word. */
export const enum Tag {
  Id = 0xfff,
  PriorityShift = 13,
  MostPriority = 7,
}

/** The error for setting a field whose header is not there. */
export function lacks(field: string, header: string): RingwayError {
  return new RingwayError("ERR_INVALID_STATE", "packet", `cannot set ${field}, since it has no ${header}`);
}

/** Whether the frame starts with a whole Ethernet header. */
export function isEthernet(packet: Frame): boolean {
  return packet.linkType === LinkType.Ethernet && packet.length >= ETHERNET_HEADER;
}

/** The offset of the type that follows an Ethernet frame's VLAN tags. */
export function typeOffset(packet: Frame): number {
  let at = Plain.Type;
  while (isTagAt(packet, at)) at += VLAN_TAG;
  return at;
}

export function setAnyMac(packet: Frame, at: Mac, address: unknown): void {
  const name = at === Mac.Src ? "srcMac" : "dstMac";
  const bytes = bytesOf("packet", name, address, "MAC");
  if (!isEthernet(packet)) throw lacks(name, "Ethernet header");
  // A packet that has a shape shares none of its first segment, and no shape depends on an address.
  if (packet.shapeWord >= 0 || packet.readLimit < ETHERNET_HEADER) return packet.copyIn(at, bytes);
  for (let i = 0; i < AddressSize.Mac; i++) packet.arenaView.setUint8(packet.firstByte + at + i, bytes[i]);
}

/** Whether a tag's type is at `at`, with its control word and the next type behind it. */
export function isTagAt(packet: Frame, at: number): boolean {
  return at + 2 + VLAN_TAG <= packet.length && isVlanType(packet.getUint16(at));
}

/** The offset of the outermost tag's control word, or -1. The shape has no room for it, but it is mostly easy to find. */
export function outerTag(packet: Frame): number {
  if (packet.linkType === LinkType.Ethernet && isTagAt(packet, Plain.Type)) return ETHERNET_HEADER;
  const { link } = packet.linkHeaders();
  return link.vlan < 0 ? -1 : link.vlanOffset;
}

export function innerTag(packet: Frame): number {
  const outer = outerTag(packet);
  return outer >= 0 && isTagAt(packet, outer + 2) ? outer + VLAN_TAG : -1;
}

export function tagBits(packet: Frame, tag: number, shift: number, mask: number): number {
  return tag < 0 ? -1 : (packet.getUint16(tag) >> shift) & mask;
}

export function setTagBits(
  packet: Frame,
  name: string,
  tag: number,
  shift: number,
  mask: number,
  value: number,
): void {
  checkInteger("packet", name, value, 0, mask);
  if (tag < 0) throw lacks(name, "such VLAN tag; pushVlan() adds one");
  packet.setUint16(tag, (packet.getUint16(tag) & ~(mask << shift)) | (value << shift));
}

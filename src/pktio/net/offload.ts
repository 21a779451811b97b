// Linux hands over frames whose checksum is not filled in, and TCP frames far longer than the link's MTU,
// and leaves the rest to a network card. A `struct virtio_net_hdr` before each frame says what is left to do.
import { adjustChecksum, type Packet, Proto, transfer } from "../../packet/index.js";
import { Part } from "./batch.js";

export const enum Vnet {
  Flags = 0,
  Segmentation = 1,
  HeaderLength = 2,
  SegmentSize = 4,
  ChecksumStart = 6,
  ChecksumOffset = 8,
  Size = 10,
}

const NEEDS_CHECKSUM = 1;
const SEGMENT_TCP4 = 1;
const SEGMENT_TCP6 = 4;
const TCP_CHECKSUM = 16;
const UDP_CHECKSUM = 6;

function pseudoHeaderSum(packet: Packet, length: number): number {
  const { ipVersion, l3Offset, proto } = packet;
  const addresses = ipVersion === 4 ? packet.checksum(l3Offset + 12, 8) : packet.checksum(l3Offset + 8, 32);
  return ~adjustChecksum(adjustChecksum(addresses, 0, proto), 0, length) & 0xffff;
}

/**
 * Fills in the checksum of a tunnelled frame that came from this host, and so has passed no network card.
 * Nothing says so, but the checksum field then holds just the pseudo-header's sum.
 */
export function completeTunnelled(packet: Packet): void {
  const { proto, l4Offset, payloadOffset } = packet;
  if ((proto !== Proto.Tcp && proto !== Proto.Udp) || payloadOffset < 0 || packet.isFragment) return;
  const field = l4Offset + (proto === Proto.Tcp ? TCP_CHECKSUM : UDP_CHECKSUM);
  const length = payloadOffset + packet.payloadLength - l4Offset;
  if (packet.getUint16(field) === pseudoHeaderSum(packet, length))
    packet.setUint16(field, packet.checksum(l4Offset, length) || 0xffff);
}

/** Fills in a received frame's checksum, so that it is right wherever the frame goes next. SCTP's is of another kind. */
export function completeChecksum(packet: Packet, header: number): void {
  const { view } = packet.arena;
  if ((view.getUint8(header + Vnet.Flags) & NEEDS_CHECKSUM) === 0) return;
  const start = view.getUint16(header + Vnet.ChecksumStart, true);
  const field = start + view.getUint16(header + Vnet.ChecksumOffset, true);
  if (field + 2 <= packet.length && packet.proto !== Proto.Sctp)
    packet.setUint16(field, packet.checksum(start) || 0xffff);
}

/**
 * Writes the header for a frame to be sent, and returns its length. A TCP frame that is too long for `mtu`
 * is left to the kernel to cut up, which wants its headers with only the pseudo-header summed.
 */
export function describeOffload(packet: Packet, header: number, mtu: number): number {
  const { arena } = packet;
  const { view } = arena;
  view.setFloat64(header, 0);
  view.setUint16(header + Vnet.ChecksumOffset, 0);
  if (packet.length <= mtu || packet.proto !== Proto.Tcp || packet.isFragment) return Vnet.Size;
  const { ipVersion, l3Offset, l4Offset, payloadOffset, length } = packet;
  const segmentSize = mtu - (payloadOffset - l3Offset);
  if (
    length - l3Offset <= mtu ||
    payloadOffset < 0 ||
    Vnet.Size + payloadOffset > Part.PrefixSize ||
    segmentSize <= 0
  )
    return Vnet.Size;
  view.setUint8(header + Vnet.Flags, NEEDS_CHECKSUM);
  view.setUint8(header + Vnet.Segmentation, ipVersion === 4 ? SEGMENT_TCP4 : SEGMENT_TCP6);
  view.setUint16(header + Vnet.HeaderLength, payloadOffset, true);
  view.setUint16(header + Vnet.SegmentSize, segmentSize, true);
  view.setUint16(header + Vnet.ChecksumStart, l4Offset, true);
  view.setUint16(header + Vnet.ChecksumOffset, TCP_CHECKSUM, true);
  transfer(arena, packet.event(), 0, payloadOffset, header + Vnet.Size, false);
  view.setUint16(header + Vnet.Size + l4Offset + TCP_CHECKSUM, pseudoHeaderSum(packet, length - l4Offset));
  return Vnet.Size + payloadOffset;
}

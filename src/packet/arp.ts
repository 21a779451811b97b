// ARP for IPv4 over Ethernet (RFC 826).
import { AddressSize, formatAddress, formatIpv4 } from "./addresses.js";
import type { FrameBytes, Headers } from "./headers.js";
import { ARP_SIZE, EtherType } from "./protocols.js";

/** An ARP message. A request asks who has `target`, and a reply says that `sender` is at `senderMac`. */
export interface Arp {
  op: "request" | "reply";
  senderMac: string;
  /** The sender's IPv4 address. */
  sender: string;
  targetMac: string;
  /** The IPv4 address that is asked for, or that is answered to. */
  target: string;
}

const enum ArpField {
  Hardware = 0,
  /** The protocol's EtherType, and then the sizes of the two kinds of address. */
  Format = 2,
  Op = 6,
  SenderMac = 8,
  Sender = 14,
  TargetMac = 18,
  Target = 24,
}

export const ARP_FORMAT = (EtherType.Ipv4 << 16) | (AddressSize.Mac << 8) | AddressSize.Ipv4;
/** In the order of their numbers, from 1. */
export const ARP_OPS = ["request", "reply"] as const;

export function macAt(bytes: FrameBytes, at: number): string {
  return formatAddress(Uint8Array.from({ length: AddressSize.Mac }, (_, i) => bytes.getUint8(at + i)));
}

/** `headers` is a full parse of `bytes`, of which `held` are there. */
export function readArp(bytes: FrameBytes, held: number, headers: Headers): Arp | undefined {
  const at = headers.linkEnd;
  if (headers.ipVersion !== 0 || headers.link.etherType !== EtherType.Arp || at + ARP_SIZE > held)
    return undefined;
  const op = ARP_OPS[bytes.getUint16(at + ArpField.Op) - 1];
  if (op === undefined || bytes.getInt32(at + ArpField.Format) !== ARP_FORMAT) return undefined;
  return {
    op,
    senderMac: macAt(bytes, at + ArpField.SenderMac),
    sender: formatIpv4(bytes.getInt32(at + ArpField.Sender)),
    targetMac: macAt(bytes, at + ArpField.TargetMac),
    target: formatIpv4(bytes.getInt32(at + ArpField.Target)),
  };
}

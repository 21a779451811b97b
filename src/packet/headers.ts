import { FLOW_KEY_WORDS, Key } from "./flow-key.js";
import { LinkLayer } from "./link-layer.js";
import { Proto } from "./protocols.js";

export const IPV4_HEADER = 20;
export const IPV6_HEADER = 40;

/**
 * What a frame's outermost IP header, and the one after it, say. Offsets count from the frame's start,
 * and are -1 for what is not there. Parsing allocates nothing and reads nothing outside the frame.
 */
export class Headers {
  /** 4, 6, or 0 if the frame is not IP or its addresses are cut off. */
  ipVersion = 0;
  proto = -1;
  l3 = -1;
  /** Where the IP packet ends by its own account, which may be past the captured bytes. */
  l3End = -1;
  l4 = -1;
  payload = -1;
  fragment = false;
  /** Whether more bytes might have told more. */
  cut = false;
  readonly key = new Int32Array(FLOW_KEY_WORDS);
  readonly link = new LinkLayer();

  /** Parses the `held` bytes at `start`, of a frame that was `wireLength` long. */
  parse(view: DataView, start: number, held: number, wireLength: number, linkType: number): void {
    const { key, link } = this;
    const version = link.walk(view, start, start + held, linkType);
    const l3 = link.at - start;
    this.cut = link.cut;
    this.fragment = false;
    this.l4 = this.payload = -1;
    key[Key.Ports] = 0;
    const valid =
      version === 4
        ? this.ipv4(view, start, l3, held, wireLength)
        : version === 6 && this.ipv6(view, start, l3, held, wireLength);
    if (!valid) {
      this.ipVersion = 0;
      this.proto = this.l3 = this.l3End = -1;
      return;
    }
    this.ipVersion = version;
    this.l3 = l3;
    key[Key.Proto] = (version << 8) | this.proto;
    if (this.l4 >= 0) this.transport(view, start, held);
  }

  /** Whether the bytes before `end` are in both the capture and the IP packet. */
  private reaches(end: number, held: number): boolean {
    if (end > held) this.cut = true;
    return end <= held && end <= this.l3End;
  }

  private ipv4(view: DataView, start: number, l3: number, held: number, wireLength: number): boolean {
    this.l3End = l3 + IPV4_HEADER;
    if (!this.reaches(l3 + IPV4_HEADER, held)) return false;
    const at = start + l3;
    const headerLength = (view.getUint8(at) & 15) * 4;
    // Segmentation offload leaves the total length at 0.
    const totalLength = view.getUint16(at + 2) || wireLength - l3;
    if (headerLength < IPV4_HEADER || totalLength < headerLength) return false;
    const fragment = view.getUint16(at + 6) & 0x3fff;
    const { key } = this;
    key[Key.Src] = view.getInt32(at + 12);
    key[Key.Dst] = view.getInt32(at + 16);
    for (let i = 1; i < 4; i++) key[Key.Src + i] = key[Key.Dst + i] = 0;
    this.proto = view.getUint8(at + 9);
    this.l3End = l3 + totalLength;
    this.fragment = fragment !== 0;
    if ((fragment & 0x1fff) === 0 && this.reaches(l3 + headerLength, held)) this.l4 = l3 + headerLength;
    return true;
  }

  private ipv6(view: DataView, start: number, l3: number, held: number, wireLength: number): boolean {
    let at = (this.l3End = l3 + IPV6_HEADER);
    if (!this.reaches(at, held)) return false;
    for (let i = 0; i < 8; i++) this.key[Key.Src + i] = view.getInt32(start + l3 + 8 + 4 * i);
    // A payload length of 0 is a jumbogram's, or left so by segmentation offload.
    this.l3End = at + (view.getUint16(start + l3 + 4) || wireLength - at);
    for (this.proto = view.getUint8(start + l3 + 6); isExtension(this.proto);) {
      const isFragment = this.proto === Proto.Fragment;
      if (!this.reaches(at + 1, held)) return true;
      this.proto = view.getUint8(start + at);
      if (!this.reaches(at + 8, held)) return true;
      if (isFragment) {
        const offsetAndMore = view.getUint16(start + at + 2) & 0xfff9;
        this.fragment ||= offsetAndMore !== 0;
        if (offsetAndMore > 1) return true;
      }
      at += isFragment ? 8 : 8 + 8 * view.getUint8(start + at + 1);
    }
    if (this.reaches(at, held)) this.l4 = at;
    return true;
  }

  private transport(view: DataView, start: number, held: number): void {
    const { proto, l4 } = this;
    let size = 8;
    if (proto === Proto.Tcp || proto === Proto.Udp || proto === Proto.Sctp) {
      if (!this.reaches(l4 + 4, held)) return;
      this.key[Key.Ports] = view.getInt32(start + l4);
      if (proto === Proto.Sctp) size = 12;
      if (proto === Proto.Tcp) {
        if (!this.reaches(l4 + 20, held)) return;
        size = (view.getUint8(start + l4 + 12) >> 4) * 4;
        if (size < 20) return;
      }
    } else if (proto !== Proto.Icmp && proto !== Proto.Icmpv6) {
      return;
    }
    if (this.reaches(l4 + size, held)) this.payload = l4 + size;
  }
}

function isExtension(proto: number): boolean {
  return (
    proto === Proto.HopByHop ||
    proto === Proto.Routing ||
    proto === Proto.Fragment ||
    proto === Proto.DestinationOptions
  );
}

import { EtherType, LinkType } from "./protocols.js";

/** Headers that have no EtherType, numbered above those that do. */
const enum Layer {
  Unknown = 0x10000,
  Ethernet,
  Llc,
  Ppp,
  /** IP of either version. */
  Ip,
}

const NFLOG_PAYLOAD = 9;
/** What some systems call raw IP in their captures. */
const RAW_ALIASES = [12, 14];

/** Finds the IP header in a frame. It reads nothing outside `start` to `end`. */
export class LinkLayer {
  /** The address of the IP header, once `walk` has found one. */
  at = 0;
  /** The outermost VLAN id, or -1. */
  vlan = -1;
  /** Whether the bytes ended inside a header. */
  cut = false;
  private end = 0;

  /** Returns the IP version that the link layer announces and the header confirms, or 0. */
  walk(view: DataView, start: number, end: number, linkType: number): number {
    this.at = start;
    this.end = end;
    this.vlan = -1;
    this.cut = false;
    let layer = linkType === LinkType.Ethernet ? this.skip(view, 14, 12) : this.enter(view, linkType);
    while (layer !== EtherType.Ipv4 && layer !== EtherType.Ipv6 && layer !== Layer.Ip) {
      if (layer === Layer.Unknown) return 0;
      layer = this.step(view, layer);
    }
    if (!this.has(1)) return 0;
    const version = view.getUint8(this.at) >> 4;
    if (version === 4) return layer === EtherType.Ipv6 ? 0 : 4;
    return version === 6 && layer !== EtherType.Ipv4 ? 6 : 0;
  }

  private has(size: number): boolean {
    if (this.at + size <= this.end) return true;
    this.cut = true;
    return false;
  }

  /** Passes a header of `size` bytes, and returns the 16-bit type at `typeOffset` in it. */
  private skip(view: DataView, size: number, typeOffset: number): number {
    if (!this.has(size)) return Layer.Unknown;
    const type = view.getUint16(this.at + typeOffset);
    this.at += size;
    return type;
  }

  private enter(view: DataView, linkType: number): number {
    switch (linkType) {
      case LinkType.Raw:
      case LinkType.Ipv4:
      case LinkType.Ipv6:
        return Layer.Ip;
      case LinkType.LinuxCooked:
        return cookedLayer(this.skip(view, 16, 14));
      case LinkType.LinuxCooked2:
        return cookedLayer(this.skip(view, 20, 0));
      case LinkType.Null:
      case LinkType.Loop:
        return this.addressFamily(view);
      case LinkType.Ppp:
      case LinkType.PppHdlc:
        if (!this.has(2)) return Layer.Unknown;
        if ((view.getUint8(this.at) & 0x7f) === 0x0f) return this.skip(view, 4, 2);
        if (view.getUint8(this.at) === 0xff) this.at += 2;
        return Layer.Ppp;
      case LinkType.Pppoe:
        return EtherType.PppoeSession;
      case LinkType.CiscoHdlc:
        return this.skip(view, 4, 2);
      case LinkType.Nflog:
        return this.nflog(view);
      default:
        return RAW_ALIASES.includes(linkType) ? Layer.Ip : Layer.Unknown;
    }
  }

  /** Passes one header, and returns what follows it. */
  private step(view: DataView, layer: number): number {
    switch (layer) {
      case Layer.Ethernet:
        return this.skip(view, 14, 12);
      case EtherType.Vlan:
      case EtherType.ProviderVlan:
      case EtherType.OldProviderVlan:
        if (this.vlan < 0 && this.has(4)) this.vlan = view.getUint16(this.at) & 0xfff;
        return this.skip(view, 4, 2);
      case EtherType.Mpls:
      case EtherType.MplsMulticast:
        return this.mpls(view);
      case EtherType.PppoeSession:
        return this.skip(view, 6, 0) === Layer.Unknown ? Layer.Unknown : Layer.Ppp;
      case Layer.Ppp:
        return this.ppp(view);
      default:
        return layer === Layer.Llc || (layer > 0 && layer <= EtherType.MaxLength)
          ? this.llc(view)
          : Layer.Unknown;
    }
  }

  /** MPLS does not say what it carries, so the first four bits must (RFC 4385). */
  private mpls(view: DataView): number {
    const labelEnd = this.skip(view, 4, 2);
    if (labelEnd === Layer.Unknown) return Layer.Unknown;
    if ((labelEnd & 0x100) === 0) return EtherType.Mpls;
    if (!this.has(1) || view.getUint8(this.at) >> 4 !== 0) return Layer.Ip;
    this.at += 4;
    return Layer.Ethernet;
  }

  private ppp(view: DataView): number {
    if (!this.has(2)) return Layer.Unknown;
    // An odd first byte is a protocol number compressed to one byte (RFC 1661).
    const protocol = view.getUint8(this.at) & 1 ? view.getUint8(this.at++) : this.skip(view, 2, 0);
    if (protocol === 0x21) return EtherType.Ipv4;
    if (protocol === 0x57) return EtherType.Ipv6;
    return protocol === 0x281 || protocol === 0x283 ? EtherType.Mpls : Layer.Unknown;
  }

  /** 802.2 with a SNAP header that holds an EtherType (RFC 1042). */
  private llc(view: DataView): number {
    if (!this.has(8) || view.getUint16(this.at) !== 0xaaaa) return Layer.Unknown;
    const controlAndOui = view.getInt32(this.at + 2);
    return controlAndOui === 0x03000000 || controlAndOui === 0x030000f8
      ? this.skip(view, 8, 6)
      : Layer.Unknown;
  }

  /** The family is in the capturing host's byte order, and IPv6's number depends on its system. */
  private addressFamily(view: DataView): number {
    if (!this.has(4)) return Layer.Unknown;
    const first = view.getUint16(this.at, true);
    const second = view.getUint16(this.at + 2);
    // Some systems put a PPP header here, or an EtherType in either half.
    if (first === 0x03ff) return this.enter(view, LinkType.Ppp);
    this.at += 4;
    const family = second || first;
    if (family > EtherType.MaxLength) return family;
    if (family === 2) return Layer.Ip;
    return family === 24 || family === 28 || family === 30 ? EtherType.Ipv6 : Layer.Unknown;
  }

  /** Attributes in the capturing host's byte order; types are small, which tells the order. */
  private nflog(view: DataView): number {
    if (!this.has(4) || (view.getUint8(this.at) !== 2 && view.getUint8(this.at) !== 10)) return Layer.Unknown;
    for (this.at += 4; this.has(4);) {
      const littleEndian = view.getUint8(this.at + 2) !== 0;
      const size = view.getUint16(this.at, littleEndian);
      if (size < 4) break;
      if (view.getUint16(this.at + 2, littleEndian) === NFLOG_PAYLOAD) {
        this.at += 4;
        return Layer.Ip;
      }
      this.at += (size + 3) & ~3;
    }
    return Layer.Unknown;
  }
}

/** Linux uses the values below the EtherTypes for framings. */
function cookedLayer(protocol: number): number {
  if (protocol > EtherType.MaxLength) return protocol;
  return protocol === 3 ? Layer.Ethernet : protocol === 4 ? Layer.Llc : Layer.Unknown;
}

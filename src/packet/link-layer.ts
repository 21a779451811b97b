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
const PSEUDOWIRE_TYPES = [
  EtherType.Ipv4,
  EtherType.Ipv6,
  EtherType.Vlan,
  EtherType.ProviderVlan,
  EtherType.Mpls,
  EtherType.PppoeSession,
];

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
      case LinkType.Ethernet:
        return Layer.Ethernet;
      case LinkType.Raw:
      case LinkType.RawLinux:
      case LinkType.RawOpenBsd:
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
      case LinkType.Wifi:
        return this.wifi(view, false);
      case LinkType.Radiotap:
        return this.radiotap(view);
      case LinkType.Pflog:
        if (!this.has(1)) return Layer.Unknown;
        this.at += (view.getUint8(this.at) + 3) & ~3;
        return Layer.Ip;
      case LinkType.Pktap:
        return this.pktap(view);
      default:
        return Layer.Unknown;
    }
  }

  /** Passes one header, and returns what follows it. */
  private step(view: DataView, layer: number): number {
    switch (layer) {
      case Layer.Ethernet:
      case EtherType.BridgedEthernet:
        return this.skip(view, 14, 12);
      case EtherType.BackboneTag:
        return this.skip(view, 18, 16);
      case EtherType.VnTag:
        return this.skip(view, 6, 4);
      case EtherType.PortExtenderTag:
        return this.skip(view, 8, 6);
      case EtherType.JumboLlc:
        return Layer.Llc;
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
    if (!this.has(1)) return Layer.Unknown;
    const nibble = view.getUint8(this.at) >> 4;
    if (nibble === 4 || nibble === 6) return Layer.Ip;
    // An associated channel's type is a PPP protocol number.
    if (nibble === 1) return this.skip(view, 2, 0) === Layer.Unknown ? Layer.Unknown : Layer.Ppp;
    // An Ethernet pseudowire. A leading 0 may be a control word's or an address's: the type decides.
    if (nibble === 0 && this.has(18) && PSEUDOWIRE_TYPES.includes(view.getUint16(this.at + 16))) this.at += 4;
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
    if (this.has(3) && view.getUint16(this.at) === 0x0606) {
      this.at += 3;
      return EtherType.Ipv4;
    }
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

  private radiotap(view: DataView): number {
    if (!this.has(8)) return Layer.Unknown;
    const size = view.getUint16(this.at + 2, true);
    if (!this.has(size)) return Layer.Unknown;
    // The flags follow the words that say which fields are present, and the 8-byte aligned time if that is.
    const present = view.getInt32(this.at + 4, true);
    let field = 8;
    while (field + 4 <= size && view.getInt32(this.at + field - 4, true) < 0) field += 4;
    if (present & 1) field = ((field + 7) & ~7) + 8;
    const padded = (present & 2) !== 0 && field < size && (view.getUint8(this.at + field) & 0x20) !== 0;
    this.at += size;
    return this.wifi(view, padded);
  }

  /** An 802.11 data frame that is not encrypted. */
  private wifi(view: DataView, padded: boolean): number {
    if (!this.has(24)) return Layer.Unknown;
    const kind = view.getUint8(this.at);
    const flags = view.getUint8(this.at + 1);
    if ((kind & 0x4f) !== 0x08 || flags & 0x40) return Layer.Unknown;
    const fourthAddress = (flags & 3) === 3 ? 6 : 0;
    const control = kind & 0x80 ? (flags & 0x80 ? 6 : 2) : 0;
    const size = 24 + fourthAddress + control;
    this.at += padded ? (size + 3) & ~3 : size;
    return Layer.Llc;
  }

  /** Apple's header gives its own length and the link type of what follows. */
  private pktap(view: DataView): number {
    if (!this.has(12)) return Layer.Unknown;
    const size = view.getInt32(this.at, true);
    const linkType = view.getInt32(this.at + 8, true);
    if (size < 12 || linkType === LinkType.Pktap || !this.has(size)) return Layer.Unknown;
    this.at += size;
    return this.enter(view, linkType);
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
  return protocol === 3
    ? Layer.Ethernet
    : protocol === 4
      ? Layer.Llc
      : protocol === 7
        ? Layer.Ppp
        : Layer.Unknown;
}

import { EventHeader, Plain, Shape, Stamp } from "../kernel/index.js";
import type { PacketHandle } from "../pool/index.js";
import { checkInteger, checkSlice, invalidArgument } from "../shm/index.js";
import { AddressSize, type AddressValue, wordAt } from "./addresses.js";
import { type Arp, macAt, readArp } from "./arp.js";
import { BufferView } from "./buffer-view.js";
import { patch } from "./checksums.js";
import { splice } from "./edits.js";
import { PARSED_HERE } from "./event-view.js";
import * as ip from "./fields/ip.js";
import { DONT_FRAGMENT, Ipv4, Ipv6, MOST_FLOW_LABEL } from "./fields/ip.js";
import * as link from "./fields/link.js";
import { Mac, Tag } from "./fields/link.js";
import * as transport from "./fields/transport.js";
import { Icmp, Tcp } from "./fields/transport.js";
import { addressInKey, copyKey, FLOW_KEY_WORDS, Key, symmetricHash, symmetricHash4 } from "./flow-key.js";
import { fragmentHeaderOf, fragmentPlaceOf, Headers } from "./headers.js";
import { diagnose, type ParseError } from "./parse-errors.js";
import { adjustIpChecksum, adjustL4Checksum, changeOf32, patchTtl } from "./plain-patch.js";
import { EtherType } from "./protocols.js";
import * as chain from "./segments.js";
import { isPlain, l3Of, l4Of, payloadOf, protoOf, versionOf } from "./shape.js";

const NANOSECONDS = 1_000_000_000;

/** Where headers that cross a segment's edge are put together. It grows when a frame needs more. */
let gathered = new DataView(new ArrayBuffer(256));

/**
 * What a packet says of itself: capture metadata, and the fields of its link, IP and transport headers. Those are parsed once
 * for a packet, and again only after a write that may have moved them. A field or offset that is absent reads as -1, unless
 * it says otherwise. Setting a field adjusts the checksums that cover it, and throws if the packet has no such field.
 */
export class FrameView extends BufferView<PacketHandle> {
  private readonly parsed = new Headers();
  /**
   * V8 inlines whatever a getter has ever called, however seldom, and has then no room left for the handler's common
   * path. It does not look through `call` on a field.
   */
  private readonly findHeadersOutOfLine = this.findHeaders;

  /** The length on the wire, which exceeds `length` if the capture cut the frame. Edits change both. */
  get wireLength(): number {
    return this.field(EventHeader.Length) + this.words[this.header + (EventHeader.Missing >> 2)];
  }

  set wireLength(value: number) {
    checkInteger("packet", "wireLength", value, 0, 2 ** 31 - 1);
    chain.set(this.arena, this.event(), EventHeader.Missing, value - this.length);
    this.forgetShape();
  }

  /** The timestamp's whole seconds since 1970. */
  get seconds(): number {
    return this.arena.doubles[(this.checked() >> 1) + (EventHeader.Seconds >> 3)];
  }

  /** The rest of the timestamp, from 0 to 999,999,999. */
  get nanoseconds(): number {
    return this.field(EventHeader.Nanoseconds) & Stamp.Nanoseconds;
  }

  /** False for a packet that was captured without a time. It then reads as 0. */
  get hasTimestamp(): boolean {
    return this.field(EventHeader.Nanoseconds) >= 0;
  }

  /** Nanoseconds since 1970. A bigint is allocated, so hot paths use `seconds` and `nanoseconds`. */
  get timestamp(): bigint {
    return BigInt(this.seconds) * BigInt(NANOSECONDS) + BigInt(this.nanoseconds);
  }

  set timestamp(value: bigint) {
    const nanoseconds = ((value % BigInt(NANOSECONDS)) + BigInt(NANOSECONDS)) % BigInt(NANOSECONDS);
    this.setTimestamp(Number((value - nanoseconds) / BigInt(NANOSECONDS)), Number(nanoseconds));
  }

  /** Sets the timestamp from whole seconds since 1970 and the nanoseconds after them, without making a bigint. */
  setTimestamp(seconds: number, nanoseconds: number): void {
    if (!Number.isSafeInteger(seconds)) throw invalidArgument("packet", "seconds", "a safe integer", seconds);
    checkInteger("packet", "nanoseconds", nanoseconds, 0, NANOSECONDS - 1);
    this.stamp(seconds, nanoseconds);
  }

  /** Leaves the packet without a timestamp, so that `hasTimestamp` is false. */
  clearTimestamp(): void {
    this.stamp(0, Stamp.Untimed);
  }

  /** The number, up to 65535, of the interface that the packet came in on. */
  get interface(): number {
    return this.arena.view.getUint16(this.event() + EventHeader.Interface, true);
  }

  set interface(value: number) {
    this.arena.view.setUint16(
      this.event() + EventHeader.Interface,
      checkInteger("packet", "interface", value, 0, 0xffff),
      true,
    );
  }

  /** What kind of header the frame starts with: a `LinkType`, and Ethernet in a new packet. */
  get linkType(): number {
    return this.arena.view.getUint16(this.event() + EventHeader.LinkType, true);
  }

  set linkType(value: number) {
    this.arena.view.setUint16(
      this.event() + EventHeader.LinkType,
      checkInteger("packet", "linkType", value, 0, 0xffff),
      true,
    );
    this.forgetShape();
  }

  /** 4 or 6; 0 if the frame is not IP. */
  get ipVersion(): number {
    const shape = this.knownShape();
    return shape < 0 ? versionOf(shape) : this.headers().ipVersion;
  }

  /** The IP protocol number, after IPv6's hop-by-hop, routing, fragment and destination headers; or -1. */
  get proto(): number {
    const shape = this.knownShape();
    return shape < 0 ? protoOf(shape) : this.headers().proto;
  }

  /** Whether it is a fragment of an IP packet, the first or a later one. */
  get isFragment(): boolean {
    return this.knownShape() >= 0 && this.headers().fragment;
  }

  /** Where the IP header starts. */
  get l3Offset(): number {
    const shape = this.knownShape();
    return shape < 0 ? l3Of(shape) : this.headers().l3;
  }

  /** Where the header that `proto` names starts. A later fragment has none. */
  get l4Offset(): number {
    const shape = this.knownShape();
    return shape < 0 ? l4Of(shape) : this.headers().l4;
  }

  /** Where the bytes after a whole TCP, UDP, SCTP or ICMP header start. */
  get payloadOffset(): number {
    const shape = this.knownShape();
    return shape < 0 ? payloadOf(shape) : this.headers().payload;
  }

  /** The captured bytes from `payloadOffset` to the IP packet's end, so without Ethernet's padding. */
  get payloadLength(): number {
    const { payload, l3End } = this.headers();
    return payload < 0 ? 0 : Math.min(l3End, this.length) - payload;
  }

  /** The first fault in the headers, in words that suit `drop`; `undefined` for an IP packet that has none. It ignores checksums. */
  get parseError(): ParseError | undefined {
    const headers = this.knownShape() < 0 && this.ipVersion !== 0 ? this.headers() : this.linkHeaders();
    return diagnose(this, this.length, this.parsedWireLength(), this.linkType, headers);
  }

  /** @internal Where the outermost IP packet ends by its own account, which may be past the captured bytes; -1 if there is none. */
  get ipEnd(): number {
    return this.headers().l3End;
  }

  // The most used fields have a plain frame's case written out, for V8 to inline. fields/ has the other cases.

  /** An Ethernet frame's source address. Reading allocates, where `copyAddress` does not. Set it to text or to 6 bytes. */
  get srcMac(): string | undefined {
    return link.isEthernet(this) ? macAt(this, Mac.Src) : undefined;
  }

  set srcMac(address: string | Uint8Array | undefined) {
    this.setMac(Mac.Src, address);
  }

  /** As `srcMac`, for the destination. */
  get dstMac(): string | undefined {
    return link.isEthernet(this) ? macAt(this, Mac.Dst) : undefined;
  }

  set dstMac(address: string | Uint8Array | undefined) {
    this.setMac(Mac.Dst, address);
  }

  /**
   * The EtherType behind all tags. It is 0x0800 or 0x86dd for IP on any link. For other frames it is the last one
   * that the parser met, or -1 if they have none, as with an 802.3 length or an 802.11 beacon.
   * Setting it writes the type that follows an Ethernet frame's VLAN tags.
   */
  get etherType(): number {
    const { ipVersion } = this;
    if (ipVersion !== 0) return ipVersion === 4 ? EtherType.Ipv4 : EtherType.Ipv6;
    return this.linkHeaders().link.etherType;
  }

  set etherType(type: number) {
    checkInteger("packet", "etherType", type, 0, 0xffff);
    if (!link.isEthernet(this)) throw link.lacks("etherType", "Ethernet header");
    this.setUint16(link.typeOffset(this), type);
  }

  /** The outermost VLAN id, or -1. `pushVlan` gives a frame a tag. */
  get vlan(): number {
    return isPlain(this.knownShape()) ? -1 : link.tagBits(this, link.outerTag(this), 0, Tag.Id);
  }

  set vlan(id: number) {
    link.setTagBits(this, "vlan", link.outerTag(this), 0, Tag.Id, id);
  }

  /** The outermost tag's priority, from 0 to 7; or -1. */
  get vlanPriority(): number {
    return link.tagBits(this, link.outerTag(this), Tag.PriorityShift, Tag.MostPriority);
  }

  set vlanPriority(priority: number) {
    link.setTagBits(this, "vlanPriority", link.outerTag(this), Tag.PriorityShift, Tag.MostPriority, priority);
  }

  /** The id in a second tag right behind the outermost, or -1. */
  get innerVlan(): number {
    return link.tagBits(this, link.innerTag(this), 0, Tag.Id);
  }

  set innerVlan(id: number) {
    link.setTagBits(this, "innerVlan", link.innerTag(this), 0, Tag.Id, id);
  }

  /** The frame's ARP request or reply, if it is one. That allocates. */
  get arp(): Arp | undefined {
    return this.ipVersion === 0 ? readArp(this, this.length, this.linkHeaders()) : undefined;
  }

  /** The source address as text, or `undefined`. Reading allocates, where `srcIpv4` and `copyAddress` do not. */
  get src(): string | undefined {
    return this.ipVersion === 0 ? undefined : addressInKey(this.headers().key, 0, Key.Src);
  }

  set src(address: AddressValue | undefined) {
    ip.setAddress(this, "src", Ipv4.Src, Ipv6.Src, address);
  }

  /** As `src`, for the destination. */
  get dst(): string | undefined {
    return this.ipVersion === 0 ? undefined : addressInKey(this.headers().key, 0, Key.Dst);
  }

  set dst(address: AddressValue | undefined) {
    ip.setAddress(this, "dst", Ipv4.Dst, Ipv6.Dst, address);
  }

  /** The IPv4 source address as a signed 32-bit number, as from `ipv4Number`; 0 if the packet is not IPv4. */
  get srcIpv4(): number {
    return isPlain(this.knownShape())
      ? this.arenaView.getInt32(this.firstByte + Plain.Src)
      : ip.anyIpv4(this, Ipv4.Src);
  }

  set srcIpv4(address: number) {
    this.setIpv4(Plain.Src, address);
  }

  /** As `srcIpv4`, for the destination. */
  get dstIpv4(): number {
    return isPlain(this.knownShape())
      ? this.arenaView.getInt32(this.firstByte + Plain.Dst)
      : ip.anyIpv4(this, Ipv4.Dst);
  }

  set dstIpv4(address: number) {
    this.setIpv4(Plain.Dst, address);
  }

  /** Writes an address's bytes at `start`, and returns how many they are: 4, 6 or 16, or 0 if the packet has no such address. */
  copyAddress(which: "src" | "dst" | "srcMac" | "dstMac", into: Uint8Array, start = 0): number {
    return ip.copyAddress(this, which, into, start);
  }

  /** IPv4's time to live or IPv6's hop limit; or -1. */
  get ttl(): number {
    return isPlain(this.knownShape()) ? this.arenaView.getUint8(this.firstByte + Plain.Ttl) : ip.anyTtl(this);
  }

  set ttl(ttl: number) {
    if ((ttl & 0xff) !== ttl || !isPlain(this.knownShape())) ip.setAnyTtl(this, ttl);
    else patchTtl(this.arenaView, this.firstByte + Plain.Ttl, ttl);
  }

  /** The differentiated services code point, from 0 to 63; or -1. */
  get dscp(): number {
    return this.ipVersion === 0 ? -1 : (this.getUint16(this.l3Offset) >> (ip.classShift(this) + 2)) & 63;
  }

  set dscp(dscp: number) {
    ip.setBits(this, "dscp", ip.ipHeader(this, "dscp"), ip.classShift(this) + 2, 63, dscp);
  }

  /** An `Ecn`, or -1. */
  get ecn(): number {
    return this.ipVersion === 0 ? -1 : (this.getUint16(this.l3Offset) >> ip.classShift(this)) & 3;
  }

  set ecn(ecn: number) {
    ip.setBits(this, "ecn", ip.ipHeader(this, "ecn"), ip.classShift(this), 3, ecn);
  }

  /** IPv6's flow label, or -1. */
  get flowLabel(): number {
    return this.ipVersion === 6 ? this.getInt32(this.l3Offset) & MOST_FLOW_LABEL : -1;
  }

  set flowLabel(label: number) {
    checkInteger("packet", "flowLabel", label, 0, MOST_FLOW_LABEL);
    const at = ip.ipHeader(this, "flowLabel", 6);
    ip.setField(this, at, 4, (this.getInt32(at) & ~MOST_FLOW_LABEL) | label);
  }

  /** The IP packet's length by its own account, its header included; or -1. */
  get ipLength(): number {
    const { l3, l3End } = this.headers();
    return l3 < 0 ? -1 : l3End - l3;
  }

  /** IPv4's identification, or that in IPv6's fragment header; or -1. Only IPv4's can be set. */
  get ipId(): number {
    if (this.ipVersion === 4) return this.getUint16(this.l3Offset + Ipv4.Id);
    const at = this.ipVersion === 6 ? fragmentHeaderOf(this, this.length, this.headers()) : -1;
    return at < 0 ? -1 : this.getUint32(at + 4);
  }

  set ipId(id: number) {
    ip.setBits(this, "ipId", ip.ipHeader(this, "ipId", 4) + Ipv4.Id, 0, 0xffff, id);
  }

  /** IPv4's flag. It is false for any other packet. */
  get dontFragment(): boolean {
    return this.ipVersion === 4 && (this.getUint16(this.l3Offset + Ipv4.Flags) & DONT_FRAGMENT) !== 0;
  }

  set dontFragment(isSet: boolean) {
    const at = ip.ipHeader(this, "dontFragment", 4) + Ipv4.Flags;
    ip.setField(this, at, 2, (this.getUint16(at) & ~DONT_FRAGMENT) | (isSet ? DONT_FRAGMENT : 0));
  }

  /** Where in its datagram a fragment's data belongs, in bytes. It is 0 for any other packet. */
  get fragmentOffset(): number {
    return this.isFragment ? fragmentPlaceOf(this, this.length, this.headers()) & ~1 : 0;
  }

  /** Whether this is a fragment, and not its datagram's last. */
  get moreFragments(): boolean {
    return this.isFragment && (fragmentPlaceOf(this, this.length, this.headers()) & 1) !== 0;
  }

  /** TCP's, UDP's or SCTP's; else 0. */
  get srcPort(): number {
    return isPlain(this.knownShape())
      ? this.arenaView.getUint16(this.firstByte + Plain.L4)
      : this.headers().key[Key.Ports] >>> 16;
  }

  set srcPort(port: number) {
    this.setPort(Plain.L4, port);
  }

  /** TCP's, UDP's or SCTP's; else 0. */
  get dstPort(): number {
    return isPlain(this.knownShape())
      ? this.arenaView.getUint16(this.firstByte + Plain.DstPort)
      : this.headers().key[Key.Ports] & 0xffff;
  }

  set dstPort(port: number) {
    this.setPort(Plain.DstPort, port);
  }

  /** The byte that holds the `TcpFlag`s, or -1. */
  get tcpFlags(): number {
    return transport.isTcp(this) ? this.getUint8(this.l4Offset + Tcp.Flags) : -1;
  }

  set tcpFlags(flags: number) {
    ip.setBits(this, "tcpFlags", transport.tcpHeader(this, "tcpFlags") + Tcp.Size, 0, 0xff, flags);
  }

  /** The sequence number, from 0 to 2^32 - 1; or -1. It can be set to a signed number too, so `(seq + 1) | 0` wraps round. */
  get tcpSeq(): number {
    return transport.isTcp(this) ? this.getUint32(this.l4Offset + Tcp.Seq) : -1;
  }

  set tcpSeq(seq: number) {
    transport.setTcpNumber(this, "tcpSeq", Tcp.Seq, seq);
  }

  /** As `tcpSeq`, for the acknowledgement number. */
  get tcpAck(): number {
    return transport.isTcp(this) ? this.getUint32(this.l4Offset + Tcp.Ack) : -1;
  }

  set tcpAck(ack: number) {
    transport.setTcpNumber(this, "tcpAck", Tcp.Ack, ack);
  }

  /** The window as it is in the header, not scaled; or -1. */
  get tcpWindow(): number {
    return transport.isTcp(this) ? this.getUint16(this.l4Offset + Tcp.Window) : -1;
  }

  set tcpWindow(window: number) {
    ip.setBits(this, "tcpWindow", transport.tcpHeader(this, "tcpWindow") + Tcp.Window, 0, 0xffff, window);
  }

  /** The urgent pointer, or -1. */
  get tcpUrgent(): number {
    return transport.isTcp(this) ? this.getUint16(this.l4Offset + Tcp.Urgent) : -1;
  }

  set tcpUrgent(pointer: number) {
    ip.setBits(this, "tcpUrgent", transport.tcpHeader(this, "tcpUrgent") + Tcp.Urgent, 0, 0xffff, pointer);
  }

  /** The maximum segment size, or -1 if the packet has no such option. */
  get tcpMss(): number {
    const at = transport.mssOffset(this);
    return at < 0 ? -1 : this.getUint16(at);
  }

  set tcpMss(size: number) {
    const at = transport.mssOffset(this);
    if (at < 0) throw link.lacks("tcpMss", "such TCP option");
    // An option may start at an odd place, which only the general patch allows for.
    patch(this, this.headers(), at, 2, checkInteger("packet", "tcpMss", size, 0, 0xffff));
  }

  /** ICMP's or ICMPv6's type, or -1. */
  get icmpType(): number {
    return transport.isIcmp(this) ? this.getUint8(this.l4Offset + Icmp.Type) : -1;
  }

  set icmpType(type: number) {
    transport.setIcmpBits(this, "icmpType", Icmp.Type, 8, 0xff, type);
  }

  /** ICMP's or ICMPv6's code, or -1. */
  get icmpCode(): number {
    return transport.isIcmp(this) ? this.getUint8(this.l4Offset + Icmp.Code) : -1;
  }

  set icmpCode(code: number) {
    transport.setIcmpBits(this, "icmpCode", Icmp.Type, 0, 0xff, code);
  }

  /** An echo's identifier, or what another ICMP or ICMPv6 message has in its place; or -1. */
  get icmpId(): number {
    return transport.isIcmp(this) ? this.getUint16(this.l4Offset + Icmp.Id) : -1;
  }

  set icmpId(id: number) {
    transport.setIcmpBits(this, "icmpId", Icmp.Id, 0, 0xffff, id);
  }

  /** As `icmpId`, for the sequence number. */
  get icmpSeq(): number {
    return transport.isIcmp(this) ? this.getUint16(this.l4Offset + Icmp.Seq) : -1;
  }

  set icmpSeq(seq: number) {
    transport.setIcmpBits(this, "icmpSeq", Icmp.Seq, 0, 0xffff, seq);
  }

  /** A 30-bit hash of protocol, addresses and ports, the same in both directions; 0 if the frame is not IP. */
  get flowHash(): number {
    if (!isPlain(this.knownShape())) return this.hashAnyFlow();
    const { arenaView, firstByte } = this;
    return symmetricHash4(
      arenaView.getInt32(firstByte + Plain.Src),
      arenaView.getInt32(firstByte + Plain.Dst),
      arenaView.getInt32(firstByte + Plain.L4),
      this.shapeWord & Shape.ProtoMask,
    );
  }

  /** Writes the `FLOW_KEY_WORDS` words that identify this direction of the flow. False if the frame is not IP. */
  flowKey(into: Int32Array, start = 0): boolean {
    if (!isPlain(this.knownShape()) || start >>> 0 !== start || start + FLOW_KEY_WORDS > into.length)
      return this.copyAnyKey(into, start);
    const { arenaView, firstByte } = this;
    into[start] = arenaView.getInt32(firstByte + Plain.Src);
    into[start + 1] = into[start + 2] = into[start + 3] = 0;
    into[start + Key.Dst] = arenaView.getInt32(firstByte + Plain.Dst);
    into[start + 5] = into[start + 6] = into[start + 7] = 0;
    into[start + Key.Ports] = arenaView.getInt32(firstByte + Plain.L4);
    into[start + Key.Proto] = (4 << 8) | (this.shapeWord & Shape.ProtoMask);
    return true;
  }

  /** @internal Replaces the `removed` bytes at `offset` by `inserted` unset, private ones. False if the pool has no room. */
  splice(offset: number, removed: number, inserted: number): boolean {
    this.checkRange(offset, removed);
    const event = this.reshape(inserted);
    return removed + inserted === 0 || splice(this.arena, event, offset, removed, inserted);
  }

  /** @internal The packet's `Shape` if it is known to be this thread's still, or else 0. It is so short that V8 always inlines it. */
  knownShape(): number {
    return this.seenEpoch === this.arena.epoch ? this.shapeWord : 0;
  }

  /** @internal */
  headers(): Headers {
    return this.findHeadersOutOfLine.call(this);
  }

  /** @internal As `headers`, with what the link layer said too, for which a shape has no room. */
  linkHeaders(): Headers {
    this.checked();
    if (this.writeLimit !== PARSED_HERE) this.parse();
    return this.parsed;
  }

  private setMac(at: Mac, address: unknown): void {
    if (!(address instanceof Uint8Array) || address.length !== AddressSize.Mac || !isPlain(this.knownShape()))
      return link.setAnyMac(this, at, address);
    const { arenaView } = this;
    const to = this.firstByte + at;
    arenaView.setInt32(to, wordAt(address, 0));
    arenaView.setUint16(to + 4, (address[4] << 8) | address[5]);
  }

  private setIpv4(offset: Plain.Src | Plain.Dst, address: number): void {
    if (((address | 0) !== address && address >>> 0 !== address) || !isPlain(this.knownShape()))
      return ip.setAnyIpv4(this, offset, address);
    const { arenaView, firstByte } = this;
    const change = changeOf32(arenaView.getInt32(firstByte + offset), address);
    arenaView.setInt32(firstByte + offset, address);
    adjustIpChecksum(arenaView, firstByte, change);
    adjustL4Checksum(arenaView, firstByte, this.shapeWord, change);
  }

  private setPort(offset: Plain.L4 | Plain.DstPort, port: number): void {
    if ((port & 0xffff) !== port || !isPlain(this.knownShape()))
      return transport.setAnyPort(this, offset, port);
    const { arenaView, firstByte } = this;
    const old = arenaView.getUint16(firstByte + offset);
    arenaView.setUint16(firstByte + offset, port);
    adjustL4Checksum(arenaView, firstByte, this.shapeWord, port - old);
  }

  private findHeaders(): Headers {
    this.checked();
    if (this.shapeWord < 0)
      this.parsed.recall(this.shapeWord, this.arenaView, this.firstByte, this.parsedWireLength());
    else if (this.writeLimit !== PARSED_HERE) this.parse();
    return this.parsed;
  }

  private hashAnyFlow(): number {
    const { ipVersion, key } = this.headers();
    return ipVersion === 0 ? 0 : symmetricHash(key);
  }

  private copyAnyKey(into: Int32Array, start: number): boolean {
    checkSlice("packet", start, start + FLOW_KEY_WORDS, into.length);
    const { ipVersion, key } = this.headers();
    if (ipVersion === 0) return false;
    copyKey(into, start, key);
    return true;
  }

  /** @internal The wire length, or the length if a capture claims less. */
  parsedWireLength(): number {
    const { words, header } = this;
    return (
      words[header + (EventHeader.Length >> 2)] + Math.max(0, words[header + (EventHeader.Missing >> 2)])
    );
  }

  /** Fills `parsed`, and leaves the shape with the packet if it can have one. The caller has checked ownership. */
  private parse(): void {
    const { words, header, parsed, readLimit } = this;
    const length = words[header + (EventHeader.Length >> 2)];
    const wireLength = this.parsedWireLength();
    const linkType = words[header + (EventHeader.Interface >> 2)] >>> 16;
    parsed.parse(this.arenaView, this.firstByte, readLimit, wireLength, linkType);
    if (parsed.cut && readLimit < length) {
      this.parseGathered(header << 2, length, wireLength, linkType);
    } else if (this.shapeWord === Shape.Unparsed && this.writeLimit > 0 && parsed.shape !== Shape.Unparsed) {
      this.setShape(parsed.shape);
    }
    if (this.shapeWord >= 0) this.writeLimit = PARSED_HERE;
  }

  private parseGathered(event: number, length: number, wireLength: number, linkType: number): void {
    const { arena, parsed } = this;
    for (let wanted = 256, held = 0; parsed.cut && held < length; wanted *= 4) {
      held = Math.min(wanted, length);
      if (gathered.byteLength < held) gathered = new DataView(new ArrayBuffer(wanted));
      for (let segment = event, at = 0; at < held; segment = chain.next(arena, segment)) {
        const data = chain.get(arena, segment, EventHeader.Data);
        const count = Math.min(held - at, chain.sizeOf(arena, segment));
        for (let i = 0; i < count; i++) gathered.setUint8(at++, arena.bytes[data + i]);
      }
      parsed.parse(gathered, 0, held, wireLength, linkType);
    }
  }

  private stamp(seconds: number, nanoseconds: number): void {
    const event = this.event();
    this.arena.doubles[(event + EventHeader.Seconds) >> 3] = seconds;
    const index = (event + EventHeader.Nanoseconds) >> 2;
    this.words[index] = (this.words[index] & Stamp.Annexed) | nanoseconds;
  }
}

import { EventHeader } from "../kernel/index.js";
import type { PacketHandle } from "../pool/index.js";
import { checkInteger, checkSlice, invalidArgument } from "../shm/index.js";
import { BufferView } from "./buffer-view.js";
import { copyKey, FLOW_KEY_WORDS, formatAddress, Key, symmetricHash } from "./flow-key.js";
import { Headers } from "./headers.js";
import { Proto } from "./protocols.js";
import * as chain from "./segments.js";

const NANOSECONDS = 1_000_000_000;
const NO_TIMESTAMP = -1;

/** Where headers that cross a segment's edge are put together. It grows when a frame needs more. */
let gathered = new DataView(new ArrayBuffer(256));

/**
 * What a packet says of itself: capture metadata, and the outermost IP and transport headers, which
 * are parsed on first use and again after a write through this view. Offsets are -1 for what is absent.
 */
export class FrameView extends BufferView<PacketHandle> {
  private readonly parsed = new Headers();

  /** The length on the wire, which exceeds `length` if the capture cut the frame. Edits change both. */
  get wireLength(): number {
    return this.field(EventHeader.Length) + this.words[this.header + (EventHeader.Missing >> 2)];
  }

  set wireLength(value: number) {
    checkInteger("packet", "wireLength", value, 0, 2 ** 31 - 1);
    chain.set(this.arena, this.event(), EventHeader.Missing, value - this.length);
    this.unchanged = false;
  }

  /** The timestamp's whole seconds since 1970. */
  get seconds(): number {
    return this.arena.doubles[(this.event() + EventHeader.Seconds) >> 3];
  }

  /** The rest of the timestamp, from 0 to 999,999,999. */
  get nanoseconds(): number {
    return Math.max(0, this.field(EventHeader.Nanoseconds));
  }

  /** False for a packet that was captured without a time. It then reads as 0. */
  get hasTimestamp(): boolean {
    return this.field(EventHeader.Nanoseconds) !== NO_TIMESTAMP;
  }

  /** Nanoseconds since 1970. A bigint is allocated, so hot paths use `seconds` and `nanoseconds`. */
  get timestamp(): bigint {
    return BigInt(this.seconds) * BigInt(NANOSECONDS) + BigInt(this.nanoseconds);
  }

  set timestamp(value: bigint) {
    const nanoseconds = ((value % BigInt(NANOSECONDS)) + BigInt(NANOSECONDS)) % BigInt(NANOSECONDS);
    this.setTimestamp(Number((value - nanoseconds) / BigInt(NANOSECONDS)), Number(nanoseconds));
  }

  setTimestamp(seconds: number, nanoseconds: number): void {
    if (!Number.isSafeInteger(seconds)) throw invalidArgument("packet", "seconds", "a safe integer", seconds);
    checkInteger("packet", "nanoseconds", nanoseconds, 0, NANOSECONDS - 1);
    this.stamp(seconds, nanoseconds);
  }

  clearTimestamp(): void {
    this.stamp(0, NO_TIMESTAMP);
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
    this.unchanged = false;
  }

  /** The outermost VLAN id, or -1. */
  get vlan(): number {
    return this.headers().link.vlan;
  }

  /** 4 or 6; 0 if the frame is not IP. */
  get ipVersion(): number {
    return this.headers().ipVersion;
  }

  /** The IP protocol number, after IPv6's hop-by-hop, routing, fragment and destination headers; or -1. */
  get proto(): number {
    return this.headers().proto;
  }

  get isFragment(): boolean {
    return this.headers().fragment;
  }

  /** Where the IP header starts. */
  get l3Offset(): number {
    return this.headers().l3;
  }

  /** Where the header that `proto` names starts. A later fragment has none. */
  get l4Offset(): number {
    return this.headers().l4;
  }

  /** Where the bytes after a whole TCP, UDP, SCTP or ICMP header start. */
  get payloadOffset(): number {
    return this.headers().payload;
  }

  /** The captured bytes from `payloadOffset` to the IP packet's end, so without Ethernet's padding. */
  get payloadLength(): number {
    const { payload, l3End } = this.headers();
    return payload < 0 ? 0 : Math.min(l3End, this.length) - payload;
  }

  /** The source address as text, or `undefined`. It allocates; hot paths use `flowKey`. */
  get src(): string | undefined {
    return this.ipVersion === 0 ? undefined : formatAddress(this.parsed.key, 0, Key.Src);
  }

  /** As `src`, for the destination. */
  get dst(): string | undefined {
    return this.ipVersion === 0 ? undefined : formatAddress(this.parsed.key, 0, Key.Dst);
  }

  /** TCP's, UDP's or SCTP's; else 0. */
  get srcPort(): number {
    return this.headers().key[Key.Ports] >>> 16;
  }

  /** TCP's, UDP's or SCTP's; else 0. */
  get dstPort(): number {
    return this.headers().key[Key.Ports] & 0xffff;
  }

  /** The byte that holds FIN (1), SYN (2), RST (4), PSH (8) and ACK (16), or -1. */
  get tcpFlags(): number {
    const { proto, l4, payload } = this.headers();
    return proto === Proto.Tcp && payload >= 0 ? this.getUint8(l4 + 13) : -1;
  }

  /** ICMP's or ICMPv6's type, or -1. */
  get icmpType(): number {
    return this.icmpByte(0);
  }

  /** ICMP's or ICMPv6's code, or -1. */
  get icmpCode(): number {
    return this.icmpByte(1);
  }

  /** A 30-bit hash of protocol, addresses and ports, the same in both directions; 0 if the frame is not IP. */
  get flowHash(): number {
    const { ipVersion, key } = this.headers();
    return ipVersion === 0 ? 0 : symmetricHash(key);
  }

  /** Writes the `FLOW_KEY_WORDS` words that identify this direction of the flow. False if the frame is not IP. */
  flowKey(into: Int32Array, start = 0): boolean {
    checkSlice("packet", start, start + FLOW_KEY_WORDS, into.length);
    const { ipVersion, key } = this.headers();
    if (ipVersion === 0) return false;
    copyKey(into, start, key);
    return true;
  }

  /** @internal */
  protected headers(): Headers {
    const header = this.checked();
    if (!this.unchanged) this.parse(header);
    return this.parsed;
  }

  private parse(header: number): void {
    const { words, parsed } = this;
    const length = words[header + (EventHeader.Length >> 2)];
    const wireLength = length + Math.max(0, words[header + (EventHeader.Missing >> 2)]);
    const linkType = words[header + (EventHeader.Interface >> 2)] >>> 16;
    const held = words[header + (EventHeader.SegmentLength >> 2)];
    parsed.parse(this.arena.view, words[header + (EventHeader.Data >> 2)], held, wireLength, linkType);
    if (parsed.cut && held < length) this.parseGathered(header << 2, length, wireLength, linkType);
    this.unchanged = true;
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
    chain.set(this.arena, event, EventHeader.Nanoseconds, nanoseconds);
  }

  private icmpByte(index: number): number {
    const { proto, l4, payload } = this.headers();
    return (proto === Proto.Icmp || proto === Proto.Icmpv6) && payload >= 0 ? this.getUint8(l4 + index) : -1;
  }
}

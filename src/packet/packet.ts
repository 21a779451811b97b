import { EventKind, Plain } from "../kernel/index.js";
import { KIND_NAMES, kindOf, type PacketHandle, type PacketPool, packetPoolOf } from "../pool/index.js";
import { checkChoice, checkInteger, invalidArgument, ownedEvent, RingwayError } from "../shm/index.js";
import * as checksums from "./checksums.js";
import type { ChecksumStatus } from "./checksum-status.js";
import * as edits from "./edits.js";
import * as link from "./fields/link.js";
import { Tag } from "./fields/link.js";
import { FrameView } from "./frame-view.js";
import * as notes from "./notes.js";
import { adjustIpChecksum, adjustL4Checksum, changeOf32, patchPlain, patchTtl } from "./plain-patch.js";
import { describeFrame } from "./printing/line.js";
import { EtherType, isVlanType, Proto, VLAN_TAG } from "./protocols.js";
import * as references from "./references.js";
import * as chain from "./segments.js";
import { isPlain } from "./shape.js";
import { type TunnelKind, UDP_TUNNELS } from "./tunnels/reader.js";
import { findTunnel, MOST_TUNNELS, reader, takeOffTunnel } from "./tunnels/take-off.js";

// prettier-ignore
const JSON_FIELDS = [
  "wireLength", "interface", "interfaceName", "linkType", "parseError",
  "srcMac", "dstMac", "vlan", "innerVlan", "etherType", "arp",
  "src", "dst", "proto", "ttl", "dscp", "ecn",
  "tcpFlags", "tcpSeq", "tcpAck", "tcpWindow", "icmpType", "icmpCode", "tunnel", "tunnelId",
] as const;

/**
 * A reusable view of a packet: its bytes, its headers, and the operations that reshape and share it.
 *
 * A packet keeps its handle and user area through all of them. One that needs segments returns false
 * or `undefined` when the pool has none, and then, as when it throws, has changed nothing.
 */
export class Packet extends FrameView {
  /** The pool that the packet came from, and goes back to. */
  get pool(): PacketPool {
    return packetPoolOf(this.arena, this.event());
  }

  /** How many pieces the packet is in. `addressAt` and `contiguousAt` walk them. */
  get segments(): number {
    let count = 0;
    for (let segment = this.event(); segment !== 0; segment = chain.next(this.arena, segment)) count++;
    return count;
  }

  /** The name that its pcapng capture gives the interface, if any. */
  get interfaceName(): string | undefined {
    return notes.interfaceNameOf(this.arena, this.event());
  }

  /** The comments that it had in a pcapng capture, and those added since. It allocates. */
  get comments(): string[] {
    return notes.commentsOf(this.arena, this.event());
  }

  /** Adds a comment of up to 65,535 bytes. It travels with the packet and its copies, and a pcapng sink writes it. */
  addComment(text: string): void {
    notes.addComment(this.arena, this.event(), text);
  }

  /**
   * 0 for an ordinary frame. Else the frame stands for several TCP segments or UDP datagrams, each with this much of its
   * payload, as Linux hands them over when offloading. Ports that need the true frames cut it up.
   */
  get offloadSize(): number {
    return notes.offloadOf(this.arena, this.event()) & 0xffff;
  }

  set offloadSize(size: number) {
    const { arena, proto, l4Offset, payloadOffset } = this;
    if (checkInteger("packet", "offloadSize", size, 0, 0xffff) === this.offloadSize) return;
    if (size > 0 && ((proto !== Proto.Tcp && proto !== Proto.Udp) || payloadOffset < 0 || this.isFragment))
      throw new RingwayError(
        "ERR_INVALID_STATE",
        "packet",
        "only a whole TCP or UDP packet can stand for several",
      );
    if (!notes.setOffload(arena, this.event(), proto, size, this.ipEnd - l4Offset))
      throw new RingwayError(
        "ERR_ARENA_FULL",
        "packet",
        "the arena has no room for offloads; make it larger",
      );
  }

  /** @internal The sum of the addresses that the transport checksum covers. */
  get addressSum(): number {
    return checksums.addressSum(this, this.headers());
  }

  /** Adds `count` unset, private bytes in front, in new segments if the headroom is too small. */
  extendHead(count: number): boolean {
    return this.insert(0, count);
  }

  /** Adds `count` unset, private bytes at the end, in new segments if the tailroom is too small. */
  extendTail(count: number): boolean {
    return edits.extendTail(this.arena, this.reshape(count), count);
  }

  /** Removes the first `count` bytes. */
  truncateHead(count: number): void {
    this.remove(0, count);
  }

  /** Removes the last `count` bytes. */
  truncateTail(count: number): void {
    this.checkRange(0, count);
    chain.dropTail(this.arena, this.reshape(count), this.length - count);
  }

  /** Opens a gap of `count` unset bytes at `offset`. */
  insert(offset: number, count: number): boolean {
    return this.splice(offset, 0, count);
  }

  /** Removes `count` bytes at `offset`. */
  remove(offset: number, count: number): boolean {
    return this.splice(offset, count, 0);
  }

  /** Gives an Ethernet frame a new outermost tag, of 802.1Q's type by default. False if the pool has no room. */
  pushVlan(id: number, priority = 0, type: number = EtherType.Vlan): boolean {
    checkInteger("packet", "a VLAN id", id, 0, Tag.Id);
    checkInteger("packet", "priority", priority, 0, Tag.MostPriority);
    if (!isVlanType(type)) throw invalidArgument("packet", "type", "0x8100, 0x88a8 or 0x9100", type);
    if (!link.isEthernet(this)) throw link.lacks("a VLAN tag", "Ethernet header");
    if (!this.splice(Plain.Type, 0, VLAN_TAG)) return false;
    this.setUint32(Plain.Type, (type << 16) | (priority << Tag.PriorityShift) | id);
    return true;
  }

  /** Takes off the tag that follows an Ethernet frame's addresses. False if there is none, or the pool has no room. */
  popVlan(): boolean {
    return link.isEthernet(this) && link.isTagAt(this, Plain.Type) && this.splice(Plain.Type, VLAN_TAG, 0);
  }

  /** The tunnel right behind the outermost IP header, if any. UDP's are known by their usual ports. */
  get tunnel(): TunnelKind | undefined {
    return findTunnel(this, undefined, false) ? reader.kind : undefined;
  }

  /** That tunnel's network identifier, GRE key, ERSPAN session or GTP endpoint; or -1. */
  get tunnelId(): number {
    return findTunnel(this, undefined, false) && reader.hasId ? reader.id >>> 0 : -1;
  }

  /**
   * Takes off one tunnel, and leaves what it carried. False if there is none, the packet is a fragment, or the pool has no room.
   * @param kind What to take a UDP datagram for, whatever its ports.
   */
  decapsulate(kind?: "vxlan" | "geneve" | "gtp-u" | "tzsp"): boolean {
    if (kind !== undefined) checkChoice("packet", "kind", kind, UDP_TUNNELS);
    return !this.isFragment && findTunnel(this, kind, false) && takeOffTunnel(this);
  }

  /**
   * Takes off up to 16 tunnels, until the innermost IP header is the outermost, and returns how many. So a tunnel that
   * carries no IP stays on. Of a first fragment it leaves the start of the inner packet, as a capture might have cut it.
   */
  decapsulateAll(): number {
    let count = 0;
    while (count < MOST_TUNNELS && findTunnel(this, undefined, true) && takeOffTunnel(this)) count++;
    return count;
  }

  /** Moves the bytes from `offset` on to a new packet, which it returns. */
  split(offset: number): PacketHandle | undefined {
    this.checkRange(offset, 0);
    return this.withNotes(edits.split(this.arena, this.reshape(0), offset));
  }

  /** Adds another packet's bytes at the end, and consumes it. One from another pool is copied. */
  concat(other: PacketHandle): boolean {
    return edits.concat(this.arena, this.reshape(0), this.otherPacket(other));
  }

  /** A private copy, with the metadata and as much of the user area as fits. */
  copy(pool: PacketPool = this.pool): PacketHandle | undefined {
    return this.copyRange(0, this.length, pool);
  }

  /** As `copy`, for part of the bytes. */
  copyRange(offset: number, length: number, pool: PacketPool = this.pool): PacketHandle | undefined {
    if (pool.arena !== this.arena)
      throw invalidArgument("packet", "pool", "in the packet's arena", pool.name);
    return this.withNotes(edits.copy(this.arena, this.checkRange(offset, length), offset, length, pool));
  }

  /** Puts a range, no longer than the pool's `firstSegLen`, in one segment. */
  makeContiguous(offset = 0, length = this.length - offset): boolean {
    return edits.makeContiguous(this.arena, this.checkRange(offset, length), offset, length);
  }

  /** One more handle on all of these bytes. Both are read-only for as long as both exist. */
  staticReference(): PacketHandle | undefined {
    return this.withNotes(references.staticReference(this.arena, this.event()));
  }

  /**
   * A packet that shares the bytes from `offset` on, behind an empty private head with headroom, or
   * behind `header`, which it consumes. It has this packet's timestamp and interface.
   */
  reference(offset = 0, header?: PacketHandle): PacketHandle | undefined {
    const event = this.checkRange(offset, 1);
    return this.withNotes(
      header === undefined
        ? references.dynamicReference(this.arena, event, offset)
        : references.referenceBehind(this.arena, event, offset, ownedEvent(this.arena, header, "packet")),
    );
  }

  /** Whether any of the bytes are shared with another packet. */
  get isShared(): boolean {
    return this.privateLength < this.length;
  }

  /** How many leading bytes are this packet's alone, and so can be written. */
  get privateLength(): number {
    return chain.firstShared(this.arena, this.event(), 0, this.length);
  }

  /** Gives the packet a private copy of its bytes, if any are shared. */
  unshare(): boolean {
    return !this.isShared || edits.renewHead(this.arena, this.event(), 0, this.length);
  }

  /** Checks the IPv4 header's checksum. */
  verifyIpChecksum(): ChecksumStatus {
    return checksums.verifyIp(this, this.headers());
  }

  /** Checks the TCP, UDP, SCTP, ICMP or ICMPv6 checksum. */
  verifyL4Checksum(): ChecksumStatus {
    return checksums.verifyL4(this, this.headers());
  }

  /** Computes and sets both checksums. False if one is left as it was, for being unverifiable. */
  computeChecksums(): boolean {
    return checksums.compute(this, this.headers());
  }

  /** The Internet checksum (RFC 1071) of a range. */
  checksum(offset = 0, length = this.length - offset): number {
    return ~checksums.sumOf(this, offset, length) & 0xffff;
  }

  /**
   * As `setUint8`, and adjusts the checksums that cover the byte without reading the rest, so it also
   * suits fragments. For addresses, ports, TTLs and payload; not for lengths or protocol numbers.
   */
  patchUint8(offset: number, value: number): void {
    // Each of the three has the field that it is mostly used for written out, for V8 to inline.
    if (offset !== Plain.Ttl || !isPlain(this.knownShape())) return this.patchAnywhere(offset, 1, value);
    patchTtl(this.arenaView, this.firstByte + Plain.Ttl, value);
  }

  /** As `patchUint8`. */
  patchUint16(offset: number, value: number): void {
    if ((offset !== Plain.L4 && offset !== Plain.DstPort) || !isPlain(this.knownShape()))
      return this.patchAnywhere(offset, 2, value);
    const { arenaView, firstByte } = this;
    const old = arenaView.getUint16(firstByte + offset);
    arenaView.setUint16(firstByte + offset, value);
    adjustL4Checksum(arenaView, firstByte, this.shapeWord, (value & 0xffff) - old);
  }

  /** As `patchUint8`. */
  patchUint32(offset: number, value: number): void {
    if ((offset !== Plain.Src && offset !== Plain.Dst) || !isPlain(this.knownShape()))
      return this.patchAnywhere(offset, 4, value);
    const { arenaView, firstByte } = this;
    const change = changeOf32(arenaView.getInt32(firstByte + offset), value);
    arenaView.setInt32(firstByte + offset, value);
    adjustIpChecksum(arenaView, firstByte, change);
    adjustL4Checksum(arenaView, firstByte, this.shapeWord, change);
  }

  /** @internal */
  protected override describe(): string {
    return describeFrame(this.toBytes(), this.parsedWireLength(), this.linkType);
  }

  /** @internal The fields that the packet has, under their own names. */
  protected override details(): Record<string, unknown> {
    const { srcPort, dstPort, comments } = this;
    const fields = JSON_FIELDS.map((name) => [name, this[name]]);
    return {
      summary: this.describe(),
      // As text, since a double has too few digits.
      ...(this.hasTimestamp && { timestamp: String(this.timestamp) }),
      ...Object.fromEntries(fields.filter(([, value]) => value !== undefined && value !== -1)),
      ...(srcPort + dstPort > 0 && { srcPort, dstPort }),
      ...(comments.length > 0 && { comments }),
      ...super.details(),
    };
  }

  private patchAnywhere(offset: number, size: number, value: number): void {
    if (
      !isPlain(this.knownShape()) ||
      !patchPlain(this.arenaView, this.firstByte, this.readLimit, this.shapeWord, offset, size, value)
    )
      checksums.patch(this, this.headers(), offset, size, value);
  }

  /** A packet that has got this one's timestamp has the bit for an annex with it, and so needs the annex too. */
  private withNotes(made: PacketHandle | undefined): PacketHandle | undefined {
    const { arena } = this;
    const event = this.header << 2;
    if (made !== undefined && notes.hasAnnex(arena, event))
      notes.copyAnnex(arena, made & arena.addressMask, event);
    return made;
  }

  private otherPacket(handle: PacketHandle): number {
    const { arena } = this;
    const other = ownedEvent(arena, handle, "packet");
    const kind = kindOf(arena, other);
    if (kind === EventKind.Packet) return other;
    throw new RingwayError("ERR_WRONG_KIND", "packet", `event ${handle} is a ${KIND_NAMES[kind]}`);
  }
}

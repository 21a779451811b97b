// Making packets of the frames in a ring.
import { EventHeader } from "../../../kernel/index.js";
import { EtherType, LinkType, Packet, transfer } from "../../../packet/index.js";
import type { PacketHandle } from "../../../pool/index.js";
import { type Burst, realTime } from "../../../shm/index.js";
import { END_OF_INPUT, type PortContext } from "../../driver.js";
import { LONGEST } from "../batch.js";
import type { Intake } from "../device.js";
import type { IfaceSettings } from "../iface-settings.js";
import { type Descriptor, Errno } from "../libc.js";
import { Liveliness } from "../liveliness.js";
import { acceptOffload, completeTunnelled, Vnet } from "../offload.js";
import { Segmenter } from "../segmenter.js";
import type { Gate } from "./gate.js";
import { type FrameRing, Link, Status } from "./ring.js";

/** The header of the link type `LinuxCooked2`, which stands in for the frame's own where the interfaces may differ. */
const enum Cooked {
  Protocol = 0,
  InterfaceIndex = 4,
  Hardware = 8,
  Direction = 10,
  AddressLength = 11,
  Address = 12,
  Size = 20,
}

/** This port's memory in the arena. */
const enum Room {
  /** Two `struct iovec`s. */
  Vectors = 0,
  Prefix = 32,
  /** For a frame whose packet is not in one piece. */
  Frame = 64,
  Size = Frame + 65536 + 256,
}

const MAC_ADDRESSES = 12;
const VLAN_TAG = 4;
/** After `stop`, what the ring holds is handed on for this long. The rest is counted as dropped. */
const DRAIN_MS = 250;
/** One call looks at no more frames, even if all are dropped. */
const MOST_FRAMES = 1024;

export class RingIntake implements Intake {
  private readonly packet: Packet;
  private readonly liveliness: Liveliness;
  private readonly room: number;
  /** Where the arena is in the process. */
  private readonly base: number;
  private readonly isCooked: boolean;
  private stopAtMs = Infinity;
  /** With `offload=cut`: the frame that is being cut up, and how many of its segments have been made. */
  private readonly whole: Packet;
  private readonly segmenter: Segmenter;
  private segments = 0;
  private segmentsMade = 0;

  constructor(
    private readonly descriptor: Descriptor,
    private readonly ring: FrameRing,
    private readonly gate: Gate,
    private readonly linkType: number,
    private readonly settings: IfaceSettings,
    private readonly context: PortContext,
  ) {
    const { arena } = context.pool;
    this.packet = new Packet(arena);
    this.whole = new Packet(arena);
    this.segmenter = new Segmenter(arena);
    this.liveliness = new Liveliness(arena);
    this.isCooked = linkType === LinkType.LinuxCooked2;
    this.room = arena.heap.allocate(context.name, Room.Size, Room.Frame);
    this.base = descriptor.libc.baseOf(arena);
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    if (this.stopAtMs !== Infinity && (this.isEmpty || realTime.nowMs() > this.stopAtMs)) return END_OF_INPUT;
    this.gate.open();
    let at = start;
    for (let seen = 0; at < end && seen < MOST_FRAMES; seen++) {
      const handle = this.segments > 0 ? this.nextSegment() : this.nextFrame();
      if (handle === undefined) break;
      if (handle !== 0) into[at++] = handle;
    }
    this.liveliness.noteFrames(at - start);
    return at - start;
  }

  isLively(): boolean {
    return this.liveliness.isLively();
  }

  stop(): void {
    if (this.stopAtMs !== Infinity) return;
    this.gate.shut();
    this.stopAtMs = realTime.nowMs() + (this.settings.delayMs ?? 0) + DRAIN_MS;
  }

  close(): void {
    const { ring, context } = this;
    let unread = this.segments - this.segmentsMade;
    try {
      this.gate.shut();
      for (; ring.status & Status.Filled; ring.release()) unread++;
      unread += ring.withheld;
      if (unread > 0) context.drop("stopped", unread);
      if (this.segments > 0) this.whole.free();
    } finally {
      ring.close();
      context.pool.arena.heap.release(this.room);
    }
  }

  private get isEmpty(): boolean {
    return this.segments === 0 && this.ring.status === 0 && this.ring.withheld === 0;
  }

  /** The next frame's packet; 0 if there is none to show for it; `undefined` if the ring is empty, or must wait for the pool. */
  private nextFrame(): PacketHandle | 0 | undefined {
    const { ring, packet } = this;
    const { status } = ring;
    if ((status & Status.Filled) === 0) return undefined;
    const { view, at, header } = ring;
    const { pool } = this.context;
    const length = view.getInt32(at + header.length, true);
    const added = (this.isCooked ? Cooked.Size : 0) + (status & Status.HasVlan ? VLAN_TAG : 0);
    const isWhole = view.getInt32(at + header.held, true) === length;
    if (!isWhole && (status & Status.InSocket) === 0) return this.skip(status, ring.reasonForPart);
    if (length + added > pool.parameters.maxLen) return this.skip(status, "truncated");
    const handle = pool.alloc(length + added);
    if (handle === undefined) return undefined;
    packet.bind(handle);
    const reason = this.fill(status, length, added);
    if (reason === undefined) this.stamp();
    ring.release();
    if (reason !== undefined) {
      packet.free();
      this.context.drop(reason);
      return 0;
    }
    return this.settings.cutsOffloads && packet.offloadSize > 0 ? this.beginCutting(handle) : handle;
  }

  private skip(status: number, reason: string): 0 {
    if (status & Status.InSocket) this.readSocket(this.room + Room.Frame, 1);
    this.ring.release();
    this.context.drop(reason);
    return 0;
  }

  /** Copies the frame in, behind `added` bytes for what the kernel has taken off. Returns why it must be dropped, if it must. */
  private fill(status: number, length: number, added: number): string | undefined {
    const { ring, packet } = this;
    const { arena } = packet;
    const event = packet.event();
    const frame = ring.at + ring.view.getUint16(ring.at + ring.header.frame, true);
    // A buffer's size is a multiple of 16, so one that is filled from its start has room for what `copyOut` adds.
    const isInPlace =
      arena.words[(event + EventHeader.SegmentLength) >> 2] === length + added &&
      (added === 0 || (status & Status.InSocket) !== 0);
    const to = isInPlace ? arena.words[(event + EventHeader.Data) >> 2] + added : this.room + Room.Frame;
    if ((status & Status.InSocket) === 0) ring.copyOut(frame, to, length);
    else if (!this.readSocket(to, isInPlace ? length : Math.min(length, LONGEST))) return "kernel";
    else if (!isInPlace && length > LONGEST) return "truncated";
    if (!isInPlace) transfer(arena, event, added, length, to, true);
    arena.view.setUint16(event + EventHeader.LinkType, this.linkType, true);
    if (added > 0) this.restoreHeader(status);
    if (!this.isCooked)
      return acceptOffload(packet, ring.view, frame - Vnet.Size, added) ? undefined : "no buffer";
    if (status & Status.ChecksumUndone) completeTunnelled(packet);
    return undefined;
  }

  private setVector(at: number, address: number, length: number): void {
    const { words } = this.packet.arena;
    words[at >> 2] = this.base + address;
    words[(at >> 2) + 1] = (this.base + address) / 2 ** 32;
    words[(at >> 2) + 2] = length;
  }

  /** Takes the next long frame from the socket. */
  private readSocket(to: number, length: number): boolean {
    const { libc, fd } = this.descriptor;
    this.setVector(this.room + Room.Vectors, this.room + Room.Prefix, this.isCooked ? 0 : Vnet.Size);
    this.setVector(this.room + Room.Vectors + 16, to, length);
    // News that the interface has gone down comes first, and leaves the frame where it is.
    for (;;) {
      if (libc.readv(fd, this.base + this.room + Room.Vectors, 2) >= 0) return true;
      if (libc.errno() !== Errno.NetDown && libc.errno() !== Errno.Intr) return false;
    }
  }

  /** Writes a cooked header, and puts back the VLAN tag that the kernel has stripped. */
  private restoreHeader(status: number): void {
    const { packet } = this;
    const { view, at, header } = this.ring;
    const vlanType =
      status & Status.HasVlanType ? view.getUint16(at + header.vlanType, true) : EtherType.Vlan;
    const tag = view.getUint16(at + header.vlanTag, true);
    if (!this.isCooked) {
      if (packet.length < MAC_ADDRESSES + VLAN_TAG) return;
      packet.copyFrom(0, packet, VLAN_TAG, MAC_ADDRESSES);
      packet.setUint32(MAC_ADDRESSES, vlanType * 0x10000 + tag);
      return;
    }
    const link = at + header.link;
    const protocol = view.getUint16(link + Link.Protocol);
    const addressLength = view.getUint8(link + Link.AddressLength);
    packet.setUint32(Cooked.Protocol, (status & Status.HasVlan ? vlanType : protocol) * 0x10000);
    packet.setUint32(Cooked.InterfaceIndex, view.getUint32(link + Link.InterfaceIndex, true));
    packet.setUint16(Cooked.Hardware, view.getUint16(link + Link.Hardware, true));
    packet.setUint8(Cooked.Direction, view.getUint8(link + Link.Direction));
    packet.setUint8(Cooked.AddressLength, addressLength);
    for (let i = 0; i < 8; i++)
      packet.setUint8(Cooked.Address + i, i < addressLength ? view.getUint8(link + Link.Address + i) : 0);
    if (status & Status.HasVlan) packet.setUint32(Cooked.Size, tag * 0x10000 + protocol);
  }

  private stamp(): void {
    const { view, at, header } = this.ring;
    const { words, doubles } = this.packet.arena;
    const event = this.packet.event();
    doubles[(event + EventHeader.Seconds) >> 3] = view.getUint32(at + header.seconds, true);
    words[(event + EventHeader.Nanoseconds) >> 2] |= view.getInt32(at + header.nanoseconds, true);
  }

  private beginCutting(handle: PacketHandle): PacketHandle | 0 {
    this.segments = this.segmenter.plan(this.whole.bind(handle), LONGEST);
    this.segmentsMade = 0;
    if (this.segments > 0) return 0;
    this.whole.offloadSize = 0;
    return handle;
  }

  private nextSegment(): PacketHandle | undefined {
    const { packet, whole, segmenter } = this;
    const frame = this.room + Room.Frame;
    const handle = this.context.pool.alloc(segmenter.lengthOf(this.segmentsMade));
    if (handle === undefined) return undefined;
    transfer(
      packet.arena,
      packet.bind(handle).event(),
      0,
      segmenter.write(this.segmentsMade, frame),
      frame,
      true,
    );
    packet.linkType = this.linkType;
    packet.setTimestamp(whole.seconds, whole.nanoseconds);
    if (++this.segmentsMade < this.segments) return handle;
    this.segments = this.segmentsMade = 0;
    whole.free();
    return handle;
  }
}

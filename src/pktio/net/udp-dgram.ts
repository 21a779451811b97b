import type { RemoteInfo, Socket } from "node:dgram";
import { once } from "node:events";
import { LinkType, Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { type Burst, wallClockMs } from "../../shm/index.js";
import { ioError } from "../capture/index.js";
import type { Direction, PortContext, PortDriver } from "../driver.js";
import { LONGEST } from "./batch.js";
import { completeTunnelled } from "./offload.js";
import { lengthOnWire, Segmenter } from "./segmenter.js";
import type { UdpSettings } from "./udp-address.js";
import { openDgramSocket, OwnAddresses, scoped, tunnelMtu } from "./udp-dgram-socket.js";
import { overheadOf, type OwnSender, type UdpPlan } from "./udp-plan.js";
import { refuseVxlan, VXLAN_HEADER, writeVxlan } from "./vxlan.js";
import { stampNow } from "./stamp.js";

/** Datagrams that wait to be taken, and that are being sent. Node cannot leave them with the kernel. */
const MOST_WAITING = 4096;
const MOST_SENDING = 256;

const DROP_REASONS: Record<string, string | undefined> = {
  EMSGSIZE: "too large",
  ENETDOWN: "link down",
  ENETUNREACH: "unreachable",
  EHOSTUNREACH: "unreachable",
  EACCES: "unreachable",
};

type OnSent = (error: NodeJS.ErrnoException | null) => void;

/** A UDP port on `node:dgram`, which works everywhere and copies every datagram. */
export class DgramPort implements PortDriver {
  readonly method = "node:dgram";
  readonly linkType: number;
  private readonly packet: Packet;
  private readonly waiting: { bytes: Buffer; atMs: number }[] = [];
  private readonly wakers: { [direction in Direction]?: () => void } = {};
  private readonly segmenter: Segmenter;
  /** Room in the arena for one segment, if frames are cut. */
  private readonly scratch: number = 0;
  private readonly ownAddresses = new OwnAddresses();
  private sending = 0;
  private failure: Error | undefined;

  private constructor(
    private readonly socket: Socket,
    private readonly settings: UdpSettings,
    private readonly plan: UdpPlan,
    private readonly context: PortContext,
    /** The longest frame that VXLAN carries in one IP packet. */
    private readonly longestFrame: number,
  ) {
    this.linkType = settings.linkType;
    this.packet = new Packet(context.pool.arena);
    this.segmenter = new Segmenter(context.pool.arena);
    if (settings.vxlan !== undefined && context.transmit)
      this.scratch = context.pool.arena.heap.allocate(context.name, LONGEST);
    if (context.receive)
      socket.on("message", (bytes, from) => this.isOwn(plan.own, from) || this.accept(bytes));
    socket.on("error", (error) => {
      this.failure = ioError(context.name, "receive", error);
      this.wakers.receive?.();
    });
  }

  static async open(settings: UdpSettings, plan: UdpPlan, context: PortContext): Promise<DgramPort> {
    const isTunnel = settings.vxlan !== undefined && plan.to !== undefined;
    const mtu = isTunnel ? await tunnelMtu(settings, plan) : 0;
    const socket = await openDgramSocket(settings, plan, context.name);
    if (plan.own && plan.to) plan.own.port = socket.address().port;
    try {
      return new DgramPort(socket, settings, plan, context, mtu - overheadOf(settings, plan));
    } catch (error) {
      socket.close();
      throw error;
    }
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    if (this.failure) throw this.failure;
    const { waiting } = this;
    let count = 0;
    for (
      let handle;
      count < Math.min(end - start, waiting.length) &&
      (handle = this.context.pool.alloc(waiting[count].bytes.length));
      count++
    ) {
      const packet = this.packet.bind((into[start + count] = handle));
      packet.copyIn(0, waiting[count].bytes);
      packet.linkType = this.linkType;
      if (this.settings.vxlan !== undefined) completeTunnelled(packet);
      stampNow(packet, waiting[count].atMs);
    }
    waiting.splice(0, count);
    return count;
  }

  transmit(packets: Burst<PacketHandle>, start: number, end: number): number {
    let at = start;
    for (; at < end && this.sending < MOST_SENDING; at++) {
      const packet = this.packet.bind(packets[at]);
      if (this.settings.vxlan !== undefined) this.transmitFrame(packet);
      else this.send(this.copyOf(packet, 0, packet.length), this.onSent);
      packet.free();
    }
    return at - start;
  }

  async ready(direction: Direction): Promise<void> {
    const canGoOn = direction === "receive" ? this.waiting.length > 0 || this.failure : this.sending === 0;
    if (!canGoOn) await new Promise<void>((resolve) => (this.wakers[direction] = resolve));
  }

  async close(): Promise<void> {
    while (this.sending > 0) await this.ready("transmit");
    if (this.scratch !== 0) this.context.pool.arena.heap.release(this.scratch);
    if (this.waiting.length > 0) this.context.drop("stopped", this.waiting.length);
    this.wakers.receive?.();
    await once(this.socket.close(), "close");
  }

  private readonly onSent: OnSent = (error) => {
    if (error) this.context.drop(DROP_REASONS[error.code!] ?? "kernel");
    if (--this.sending === 0) this.wakers.transmit?.();
  };

  private isOwn(own: OwnSender | undefined, { address, port }: RemoteInfo): boolean {
    return port === own?.port && this.ownAddresses.has(address);
  }

  private transmitFrame(packet: Packet): void {
    const { segmenter, longestFrame, scratch } = this;
    if (packet.linkType !== LinkType.Ethernet) return this.context.drop("wrong link type");
    const mayNeedCutting = packet.offloadSize > 0 || packet.length > longestFrame;
    const segments = mayNeedCutting ? segmenter.plan(packet, longestFrame) : 0;
    const length = segments > 0 ? segmenter.lengthOf(0) : lengthOnWire(packet, longestFrame);
    if (length > longestFrame) return this.context.drop("too large");
    if (segments === 0) return this.send(this.copyOf(packet, VXLAN_HEADER, length), this.onSent);
    // However many of its segments fail, the frame counts as one drop.
    let hasFailed = false;
    const onSegmentSent: OnSent = (error) => {
      this.onSent(hasFailed ? null : error);
      hasFailed ||= error !== null;
    };
    for (let i = 0; i < segments; i++) {
      const bytes = Buffer.allocUnsafe(VXLAN_HEADER + segmenter.write(i, scratch));
      bytes.set(packet.arena.bytes.subarray(scratch, scratch + segmenter.lengthOf(i)), VXLAN_HEADER);
      this.send(bytes, onSegmentSent);
    }
  }

  private copyOf(packet: Packet, prefix: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(prefix + length);
    packet.copyOut(0, bytes.subarray(prefix));
    return bytes;
  }

  /** Fills in the VXLAN header, if there is one, and sends. */
  private send(bytes: Buffer, onSent: OnSent): void {
    const { vxlan } = this.settings;
    if (vxlan !== undefined) writeVxlan(new DataView(bytes.buffer), bytes.byteOffset, vxlan);
    this.sending++;
    this.socket.send(bytes, this.plan.to!.port, scoped(this.plan.to!.host, this.settings.iface), onSent);
  }

  private accept(datagram: Buffer): void {
    const { vxlan } = this.settings;
    const bytes = vxlan === undefined ? datagram : datagram.subarray(VXLAN_HEADER);
    let reason: string | undefined;
    if (vxlan !== undefined)
      reason =
        datagram.length < VXLAN_HEADER
          ? "malformed"
          : refuseVxlan(new DataView(datagram.buffer), datagram.byteOffset, vxlan);
    if (bytes.length > this.context.pool.parameters.maxLen) reason ??= "truncated";
    if (this.waiting.length === MOST_WAITING) reason ??= "overflow";
    if (reason !== undefined) return this.context.drop(reason);
    this.waiting.push({ bytes, atMs: wallClockMs() });
    this.wakers.receive?.();
  }
}

import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { LinkType, Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import type { Burst } from "../../shm/index.js";
import { ioError } from "../capture/index.js";
import type { Direction, PortContext, PortDriver } from "../driver.js";
import { completeTunnelled } from "./offload.js";
import type { UdpPlan, UdpSettings } from "./udp-address.js";
import { refuseVxlan, VXLAN_HEADER, writeVxlan } from "./vxlan.js";
import { stampNow, wallClockMs } from "./wall-clock.js";

/** Datagrams that wait to be taken, and that are being sent. Node cannot leave them with the kernel. */
const MOST_WAITING = 4096;
const MOST_SENDING = 256;

/** A UDP port on `node:dgram`, which works everywhere and copies every datagram. */
export class DgramPort implements PortDriver {
  readonly method = "node:dgram";
  readonly linkType: number;
  private readonly packet: Packet;
  private readonly waiting: { bytes: Buffer; atMs: number }[] = [];
  private readonly wakers: { [direction in Direction]?: () => void } = {};
  private sending = 0;
  private failure: Error | undefined;

  private constructor(
    private readonly socket: Socket,
    private readonly settings: UdpSettings,
    private readonly plan: UdpPlan,
    private readonly context: PortContext,
  ) {
    this.linkType = settings.linkType;
    this.packet = new Packet(context.pool.arena);
    if (context.receive) socket.on("message", (bytes) => this.accept(bytes));
    socket.on(
      "error",
      (error) => ((this.failure = ioError(context.name, "receive", error)), this.wakers.receive?.()),
    );
  }

  static async open(settings: UdpSettings, plan: UdpPlan, context: PortContext): Promise<DgramPort> {
    const socket = createSocket({ type: plan.family === 4 ? "udp4" : "udp6" });
    if (plan.bind) {
      await once(socket.bind(plan.bind.port, plan.bind.host), "listening").catch((error: unknown) => {
        socket.close();
        throw ioError(context.name, "bind", error);
      });
      try {
        socket.setRecvBufferSize(4 << 20);
      } catch {
        // Some systems refuse what is over their limit, and keep their default.
      }
    }
    return new DgramPort(socket, settings, plan, context);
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
    const { vxlan } = this.settings;
    const prefix = vxlan === undefined ? 0 : VXLAN_HEADER;
    let at = start;
    for (; at < end && this.sending < MOST_SENDING; at++) {
      const packet = this.packet.bind(packets[at]);
      if (vxlan !== undefined && packet.linkType !== LinkType.Ethernet) {
        this.context.drop("wrong link type");
      } else {
        const bytes = Buffer.allocUnsafe(prefix + packet.length);
        if (vxlan !== undefined) writeVxlan(new DataView(bytes.buffer), bytes.byteOffset, vxlan);
        packet.copyOut(0, bytes.subarray(prefix));
        this.sending++;
        this.socket.send(bytes, this.plan.to!.port, this.plan.to!.host, this.onSent);
      }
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
    if (this.waiting.length > 0) this.context.drop("stopped", this.waiting.length);
    this.wakers.receive?.();
    await once(this.socket.close(), "close");
  }

  private readonly onSent = (error: NodeJS.ErrnoException | null): void => {
    if (error) this.context.drop(error.code === "EMSGSIZE" ? "too large" : "kernel");
    if (--this.sending === 0) this.wakers.transmit?.();
  };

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

// `xdp:NAME`: one queue of a network interface, through an AF_XDP socket.
import { LinkType } from "../../../packet/index.js";
import type { PacketHandle } from "../../../pool/index.js";
import { type Burst, delay, realTime, RingwayError } from "../../../shm/index.js";
import {
  type Direction,
  END_OF_INPUT,
  type PortContext,
  type PortDriver,
  type PortStatus,
} from "../../driver.js";
import { deletedError, NetworkInterface } from "../interfaces.js";
import { requireLibc } from "../libc.js";
import { Liveliness } from "../liveliness.js";
import { Holdings } from "../orphans.js";
import { Readiness, Woken } from "../readiness.js";
import { Card } from "./card.js";
import { Program } from "./program.js";
import { XdpReceiver } from "./receiver.js";
import type { XdpSettings } from "./settings.js";
import type { Site } from "./site.js";
import { XdpSocket } from "./socket.js";
import { XdpTransmitter } from "./transmitter.js";

const HARDWARE_ETHERNET = 1;
/** Nothing wakes the port when its interface is deleted or changed, so it looks this often. */
const LOOK_INTERVAL_MS = 200;
/** Closing gives up on frames once none has left for this long. */
const DRAIN_PATIENCE_MS = 2000;
/** After `stop`, what the ring holds is handed on for this long. The rest is counted as dropped. */
const HAND_ON_MS = 250;

export async function openXdp(settings: XdpSettings, context: PortContext): Promise<PortDriver> {
  const libc = await requireLibc(context.name);
  const link = new NetworkInterface(libc, context.name, settings.name);
  if (link.hardware !== HARDWARE_ETHERNET)
    throw new RingwayError(
      "ERR_UNSUPPORTED",
      context.name,
      `${settings.name} is no Ethernet interface; use iface:`,
    );
  const holdings = new Holdings(context.pool.arena, libc, context.name);
  const port = new XdpPort({ libc, context, settings, link, holdings });
  try {
    await port.open();
  } catch (error) {
    port.abandon();
    throw error;
  }
  return port;
}

class XdpPort implements PortDriver {
  readonly linkType = LinkType.Ethernet;
  method = "";
  private socket!: XdpSocket;
  private readiness: Readiness | undefined;
  private receiver: XdpReceiver | undefined;
  private transmitter: XdpTransmitter | undefined;
  private program: Program | undefined;
  private readonly liveliness: Liveliness;
  private timer: NodeJS.Timeout | undefined;
  private stopAtMs = Infinity;
  private isDeleted = false;
  /** The rings are unmapped by then, and touching them would end the process. */
  private isReleased = false;

  constructor(private readonly site: Site) {
    const { arena } = site.context.pool;
    this.liveliness = new Liveliness(arena);
    arena.held.add(this);
  }

  async open(): Promise<void> {
    const { site } = this;
    const { context, settings } = site;
    const socket = (this.socket = new XdpSocket(site));
    this.receiver = socket.receiving && new XdpReceiver(socket, socket.receiving, context);
    this.transmitter = socket.transmitting && new XdpTransmitter(socket, socket.transmitting, site);
    await socket.bind();
    this.checkOpen();
    this.readiness = new Readiness(site.libc, socket.descriptor.fd, context.name);
    this.method = `AF_XDP in ${socket.isZeroCopy ? "zero-copy" : "copy"} mode`;
    this.timer = realTime.setInterval(() => this.look(), LOOK_INTERVAL_MS).unref();
    if (!context.receive) return;
    const card = new Card(site);
    const queues = card.countQueues();
    if (queues > 1) context.warn("other receive queues, whose frames go to the host", queues - 1);
    if (settings.isPromiscuous) card.makePromiscuous();
    this.program = new Program(site, socket);
    this.method += ` with a ${this.program.attachment} program`;
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    this.checkOpen();
    const receiver = this.receiver!;
    if (this.isStopped && realTime.nowMs() > this.stopAtMs) return END_OF_INPUT;
    const count = receiver.receive(into, start, end);
    this.liveliness.noteFrames(count);
    if (count > 0 || !(this.isDeleted || this.isStopped) || !receiver.isEmpty) return count;
    if (this.isDeleted) throw deletedError(this.site.context.name);
    return END_OF_INPUT;
  }

  transmit(packets: Burst<PacketHandle>, start: number, end: number): number {
    this.checkOpen();
    return this.transmitter!.transmit(packets, start, end);
  }

  isLively(): boolean {
    return this.liveliness.isLively();
  }

  async ready(direction: Direction): Promise<void> {
    if (this.isReleased || (direction === "receive" && (this.isStopped || this.isDeleted))) return;
    // In copy mode the socket counts as writable however stalled the driver is.
    if (direction === "transmit" && !this.socket.isZeroCopy) return delay(1);
    if ((await this.readiness!.wait(direction)) === Woken.Error) this.look();
  }

  status(): PortStatus {
    return this.site.link.status();
  }

  stop(): void {
    if (this.isStopped) return;
    if (!this.isReleased) this.program?.stopSteering();
    this.stopAtMs = realTime.nowMs() + HAND_ON_MS;
  }

  countDrops(): void {
    if (!this.isReleased) this.drop("kernel", this.socket.takeDrops());
  }

  async endTransmit(): Promise<void> {
    let deadline = 0;
    for (let before = Infinity; this.transmitter && !this.isReleased; await delay(1)) {
      const unsent = this.transmitter.drain();
      if (unsent < before) deadline = realTime.nowMs() + DRAIN_PATIENCE_MS;
      if (unsent === 0 || realTime.nowMs() > deadline) return;
      before = unsent;
    }
  }

  async close(): Promise<void> {
    try {
      this.stop();
      await this.endTransmit();
    } finally {
      if (!this.isReleased) this.drop("stopped", this.receiver?.countUnread() ?? 0);
      if (!this.isReleased) this.drop("link down", this.transmitter?.countUnsent() ?? 0);
      this.countDrops();
      this.abandon();
    }
  }

  /** Lets go of everything at once. The arena calls it if the thread leaves with the port open. */
  abandon(): void {
    this.isReleased = true;
    realTime.clearInterval(this.timer);
    this.readiness?.close();
    this.site.holdings.release();
    this.site.context.pool.arena.held.delete(this);
  }

  private get isStopped(): boolean {
    return this.stopAtMs !== Infinity;
  }

  private look(): void {
    if (this.isReleased) return;
    this.isDeleted = this.socket.isUnbound();
    // Asking for the status also brings the MTU up to date.
    if (this.transmitter) this.transmitter.hasCarrier = this.status().up;
  }

  private checkOpen(): void {
    if (this.isReleased)
      throw new RingwayError("ERR_CLOSED", this.site.context.name, "its thread has left the arena");
  }

  private drop(reason: string, count: number): void {
    if (count > 0) this.site.context.drop(reason, count);
  }
}

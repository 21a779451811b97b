// What Linux knows of the way to a UDP port's peer. It may change at any time, so a port that transmits asks again.
import { realTime } from "../../shm/index.js";
import { NAME_SIZE } from "./interface-name.js";
import { interfaceRequest, Request } from "./interfaces.js";
import type { Descriptor } from "./libc.js";
import { queueingDisciplines, routeTo } from "./netlink.js";
import { LONGEST_IP_PACKET, wireBytes } from "./udp-plan.js";
import { IP, nameOf, type UdpSockets } from "./udp-socket.js";

const STALE_AFTER_MS = 1000;
/** Frames that are too long have the MTU asked for at most this often. */
const MTU_AGE_MS = 100;
const LOOPBACK_INDEX = 1;
const UP_AND_RUNNING = 0x41;
/** These cut a run into its datagrams, and report success if they keep any of them. */
const CUT_RUNS = ["tbf", "cake", "netem", "taprio", "dualpi2"];
/** These hold no packet that is being sent. */
const NO_QUEUES = ["noqueue", "ingress", "clsact"];

export class UdpPath {
  /** The longest IP packet. It is Ethernet's until a route has been seen. */
  mtu = 1500;
  /** Whether a run of datagrams is either queued whole or refused, so that its drops can be counted. */
  keepsRunsWhole = true;
  private isStale = false;
  private askedAtMs = -Infinity;

  constructor(private readonly sockets: UdpSockets) {
    this.refresh();
    const timer = realTime.setInterval(() => (this.isStale = true), STALE_AFTER_MS).unref();
    sockets.context.afterClosing(() => realTime.clearInterval(timer));
  }

  refreshIfStale(): void {
    if (this.isStale) this.refresh();
  }

  /** True if the MTU has changed. */
  refreshMtu(): boolean {
    const { mtu } = this;
    if (realTime.nowMs() - this.askedAtMs >= MTU_AGE_MS) this.probe();
    return this.mtu !== mtu;
  }

  /** The kernel has refused a datagram that should have fitted, so the next `refreshMtu` must ask. */
  doubtMtu(): void {
    this.askedAtMs = -Infinity;
  }

  /** Whether there is a route, over an interface that is up and has a carrier. It refreshes the MTU too. */
  isUp({ libc, fd }: Descriptor): boolean {
    const request = interfaceRequest("", this.outgoingInterface());
    return (
      this.probe() &&
      libc.ioctl(fd, Request.GetName, request) === 0 &&
      libc.ioctl(fd, Request.GetFlags, request) === 0 &&
      (request.readUInt16LE(NAME_SIZE) & UP_AND_RUNNING) === UP_AND_RUNNING
    );
  }

  private refresh(): void {
    const { libc, settings } = this.sockets;
    this.isStale = false;
    this.probe();
    if (settings.vxlan !== undefined) return;
    const outgoing = this.outgoingInterface();
    const all = queueingDisciplines(libc);
    const own = all.filter(({ ifindex }) => ifindex === outgoing);
    // An interface without a queue, such as a VLAN or a bridge, may hand its packets to any other.
    const isLast = outgoing === LOOPBACK_INDEX || own.some(({ kind }) => !NO_QUEUES.includes(kind));
    this.keepsRunsWhole = !(isLast ? own : all).some(({ kind }) => CUT_RUNS.includes(kind));
  }

  private outgoingInterface(): number {
    const { libc, plan, source, ifindex } = this.sockets;
    return routeTo(
      libc,
      wireBytes(plan.to!.host),
      source === undefined ? undefined : wireBytes(source),
      ifindex,
    );
  }

  /** Only a connected socket tells its path's MTU, and the port's own must hear everybody. False if there is no route. */
  private probe(): boolean {
    const { sockets } = this;
    const { libc, plan, source } = sockets;
    this.askedAtMs = realTime.nowMs();
    let probe: Descriptor | undefined;
    try {
      probe = sockets.createPlain();
      if (source !== undefined) sockets.bind(probe, { host: source, port: 0 });
      if (!sockets.connect(probe, plan.to!)) return false;
      const mtu = new Int32Array(1);
      if (libc.getsockopt(probe.fd, IP[plan.family].level, IP[plan.family].mtu, mtu, Int32Array.of(4)) === 0)
        this.mtu = Math.min(mtu[0], LONGEST_IP_PACKET);
      if (plan.own) plan.own.address = nameOf(probe).address;
      return true;
    } catch {
      // The local address has gone, or descriptors are short. What was known stands.
      return false;
    } finally {
      probe?.close();
    }
  }
}

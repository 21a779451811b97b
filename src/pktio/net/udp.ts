// Opening a UDP port: which sockets it gets, and whether they are Linux's own or Node's.
import { delay, RingwayError } from "../../shm/index.js";
import type { PortContext, PortDriver } from "../driver.js";
import { type Libc, loadLibc } from "./libc.js";
import { SystemPort } from "./system-port.js";
import type { UdpSettings } from "./udp-address.js";
import { CopySockets } from "./udp-copies.js";
import { FAST_METHOD, udpDevice } from "./udp-device.js";
import { DgramPort } from "./udp-dgram.js";
import { planUdp, type UdpPlan } from "./udp-plan.js";
import { UdpSockets } from "./udp-socket.js";

const IDLE_WAIT_MS = 200;

/** `udp://HOST:PORT` receives at that address, or transmits to it. */
export async function openUdp(settings: UdpSettings, context: PortContext): Promise<PortDriver> {
  const plan = await planUdp(settings, context);
  const libc = settings.portable ? undefined : await loadLibc();
  if (context.share && plan.bind) return openCopy(libc, settings, plan, context);
  if (!(context.receive && context.transmit && plan.bindsToMany))
    return openSocket(libc, settings, plan, context);
  // All who listen to a group on this host have the same port number. Only with a number of its own to send from can this
  // port tell its datagrams from theirs.
  const [inward, outward] = [
    { ...plan, to: undefined },
    { ...plan, bind: undefined, group: undefined, bindsToMany: false },
  ];
  const sender = await openSocket(libc, settings, outward, { ...context, receive: false });
  try {
    return pair(await openSocket(libc, settings, inward, { ...context, transmit: false }), sender);
  } catch (error) {
    await sender.close!();
    throw error;
  }
}

async function openSocket(
  libc: Libc | undefined,
  settings: UdpSettings,
  plan: UdpPlan,
  context: PortContext,
): Promise<PortDriver> {
  if (!libc) return DgramPort.open(settings, plan, context);
  const sockets = new UdpSockets(libc, settings, plan, context);
  return new SystemPort(udpDevice(sockets, sockets.open()), context);
}

async function openCopy(
  libc: Libc | undefined,
  settings: UdpSettings,
  plan: UdpPlan,
  context: PortContext,
): Promise<PortDriver> {
  if (libc && !plan.bindsToMany && !plan.group && !plan.own) {
    const sockets = new UdpSockets(libc, settings, plan, context);
    const copies = new CopySockets(sockets);
    const socket = await copies.take();
    return socket
      ? new SystemPort(udpDevice(sockets, socket, copies), context)
      : idle(libc, settings, context);
  }
  // The string did not show that the kernel cannot deal these datagrams out. The first copy receives them all.
  if (context.transmit) {
    const reason = libc ? "it would receive at a group or a broadcast address" : "koffi cannot be loaded";
    throw new RingwayError("ERR_UNSUPPORTED", context.name, `cannot transmit in copies: ${reason}`);
  }
  return context.share!.index === 0
    ? openSocket(libc, settings, plan, context)
    : idle(libc, settings, context);
}

function pair(receiver: PortDriver, sender: PortDriver): PortDriver {
  return {
    linkType: receiver.linkType,
    method: receiver.method,
    receive: receiver.receive!.bind(receiver),
    countDrops: receiver.countDrops?.bind(receiver),
    transmit: sender.transmit!.bind(sender),
    status: sender.status,
    ready: (direction) => (direction === "receive" ? receiver : sender).ready!(direction),
    close: async () => void (await Promise.all([receiver.close!(), sender.close!()])),
  };
}

/** The port of a copy that has no socket. */
function idle(libc: Libc | undefined, { linkType }: UdpSettings, context: PortContext): PortDriver {
  return {
    linkType,
    method: libc ? FAST_METHOD : "node:dgram",
    receive: () => 0,
    transmit(packets, start, end) {
      context.pool.freeBurst(packets, start, end);
      context.drop("stopped", end - start);
      return end - start;
    },
    ready: () => delay(IDLE_WAIT_MS),
  };
}

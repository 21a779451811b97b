// Setting up a `node:dgram` socket for a UDP port, and what Node can tell of the way to its peer.
import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { realTime, RingwayError } from "../../shm/index.js";
import { ioError } from "../capture/index.js";
import { isGroup, type UdpSettings } from "./udp-address.js";
import {
  ANY_HOST,
  hostAddresses,
  isWildcard,
  joinAction,
  LONGEST_IP_PACKET,
  needsScope,
  type UdpPlan,
} from "./udp-plan.js";

/** MTUs to assume where the system does not tell. Loopback's is that of macOS and the BSDs. */
const USUAL_MTU = 1500;
const LOOPBACK_MTU = 16384;
const ADDRESSES_AGE_MS = 1000;
const RECEIVE_BUFFER = 4 << 20;
/** Room for the longest datagram. macOS and the BSDs refuse one that is longer than the send buffer, which starts at 9,216 bytes. */
const SEND_BUFFER = 1 << 17;

/** This host's addresses, as they were a moment ago. */
export class OwnAddresses {
  private addresses = new Set<string>();
  private askedAtMs = -Infinity;

  has(address: string): boolean {
    if (realTime.nowMs() - this.askedAtMs > ADDRESSES_AGE_MS) {
      this.addresses = new Set(hostAddresses().map((each) => each.address));
      this.askedAtMs = realTime.nowMs();
    }
    return this.addresses.has(address.split("%")[0]);
  }
}

/** Node cannot tie a socket to an interface. It can name one for some purposes, and for IPv4 only by one of its addresses. */
function nameInterface(iface: string, plan: UdpPlan, port: string): string {
  const { family, bind, to, group, sendsToMany } = plan;
  const host = to?.host ?? group ?? bind!.host;
  if (!isGroup(host) && !needsScope(host) && !(sendsToMany && !bind))
    throw new RingwayError(
      "ERR_UNSUPPORTED",
      port,
      "with node:dgram, iface is only for groups, link-local addresses and sending broadcasts; use local=HOST:PORT",
    );
  const found = hostAddresses().find((each) => each.name === iface && each.family === `IPv${family}`);
  if (!found)
    throw new RingwayError(
      "ERR_IO",
      port,
      `cannot use the interface ${iface}: it is not up with an IPv${family} address`,
    );
  return family === 4 ? found.address : `::%${iface}`;
}

/** A link-local address with its interface, as Node takes it. */
export function scoped(host: string, iface: string | undefined): string {
  return iface !== undefined && needsScope(host) ? `${host}%${iface}` : host;
}

/** Linux gives what it can of a buffer that is over its limit. Other systems refuse it, and are then asked for half. */
function growBuffer(socket: Socket, which: "Recv" | "Send", wanted: number): void {
  for (let size = wanted; size > socket[`get${which}BufferSize`](); size /= 2) {
    try {
      return socket[`set${which}BufferSize`](size);
    } catch {
      continue;
    }
  }
}

export async function openDgramSocket(settings: UdpSettings, plan: UdpPlan, port: string): Promise<Socket> {
  const { iface, ttl } = settings;
  const { family, bind, to, group, bindsToMany } = plan;
  const via = iface === undefined ? undefined : nameInterface(iface, plan, port);
  const socket = createSocket({ type: `udp${family}`, reuseAddr: bindsToMany });
  // Windows binds to the host's own addresses alone.
  let host = !bind || (bindsToMany && process.platform === "win32") ? ANY_HOST[family] : bind.host;
  // A broadcast leaves by the interface that has its source address.
  if (!bind && family === 4 && via !== undefined) host = via;
  let action = "bind";
  try {
    await once(socket.bind(bind?.port ?? 0, scoped(host, iface)), "listening");
    action = "set its socket up";
    if (bind) growBuffer(socket, "Recv", RECEIVE_BUFFER);
    if (to) growBuffer(socket, "Send", SEND_BUFFER);
    if (to && family === 4) socket.setBroadcast(true);
    if (to && isGroup(to.host) && via !== undefined) socket.setMulticastInterface(via);
    if (to && ttl !== undefined) socket[isGroup(to.host) ? "setMulticastTTL" : "setTTL"](ttl);
    if (group !== undefined) {
      action = joinAction(group, iface);
      socket.addMembership(group, via);
    }
  } catch (error) {
    socket.close();
    throw ioError(port, action, error);
  }
  return socket;
}

/** The address that datagrams to the peer would come from. Connecting sends nothing. */
async function sourceAddress({ family, bind, to }: UdpPlan): Promise<string | undefined> {
  if (bind && !isWildcard(bind.host) && !isGroup(bind.host)) return bind.host;
  const probe = createSocket(`udp${family}`);
  try {
    probe.connect(to!.port, to!.host);
    await once(probe, "connect");
    return probe.address().address.replace(/^::ffff:(?=\d+\.)|%.*/g, "");
  } catch {
    return undefined;
  } finally {
    probe.close();
  }
}

/** The longest IP packet for VXLAN. Node cannot ask for the path's MTU, so it goes by the interface that leads to the peer. */
export async function tunnelMtu({ iface, mtu, fragments }: UdpSettings, plan: UdpPlan): Promise<number> {
  if (fragments) return LONGEST_IP_PACKET;
  const source = iface === undefined ? await sourceAddress(plan) : undefined;
  const found = hostAddresses().find(({ name, address }) => name === iface || address === source);
  if (!found) return mtu ?? USUAL_MTU;
  return readFile(`/sys/class/net/${found.name.split(":")[0]}/mtu`, "utf8").then(
    (text) => Math.min(Number(text), mtu ?? LONGEST_IP_PACKET),
    () => mtu ?? (found.internal ? LOOPBACK_MTU : USUAL_MTU),
  );
}

import { lookup } from "node:dns/promises";
import { isIPv4 } from "node:net";
import { LinkType } from "../../packet/index.js";
import { invalidArgument, RingwayError } from "../../shm/index.js";
import type { PortContext, PortDriver } from "../driver.js";
import { Part } from "./batch.js";
import { type Device, growthOf, socketCalls } from "./device.js";
import { Descriptor, type Libc, loadLibc, Sock } from "./libc.js";
import { completeTunnelled } from "./offload.js";
import { SystemPort } from "./system-port.js";
import { SOL_UDP, UDP_SEGMENT } from "./transmitter.js";
import type { Place, UdpPlan, UdpSettings } from "./udp-address.js";
import { DgramPort } from "./udp-dgram.js";
import { refuseVxlan, VXLAN_HEADER, writeVxlan } from "./vxlan.js";

const SO_MEMINFO = 55;
/** The index of the drop count among its words. */
const MEMINFO_DROPS = 8;

/** `udp://HOST:PORT` receives at that address, or transmits to it. */
export async function openUdp(settings: UdpSettings, context: PortContext): Promise<PortDriver> {
  const plan = await planUdp(settings, context);
  const libc = settings.portable ? undefined : await loadLibc();
  return libc
    ? new SystemPort(openDevice(libc, settings, plan, context), context)
    : DgramPort.open(settings, plan, context);
}

async function planUdp(
  { place, local }: UdpSettings,
  { name, receive, transmit }: PortContext,
): Promise<UdpPlan> {
  if (receive && transmit && !local)
    throw new RingwayError(
      "ERR_INVALID_ARGUMENT",
      name,
      "to go both ways, it needs ?local=HOST:PORT to receive at",
    );
  const resolve = async ({ host, port }: Place, family = 0): Promise<Place> => {
    const { address } = await lookup(host, { family }).catch((cause: unknown) => {
      throw new RingwayError("ERR_IO", name, `cannot find the host ${host}`, { cause });
    });
    return { host: address, port };
  };
  const first = await resolve(place);
  const family = isIPv4(first.host) ? 4 : 6;
  const own = local && (await resolve(local, family));
  if (own && isIPv4(own.host) !== (family === 4))
    throw invalidArgument(name, "local", `an IPv${family} address too`, local.host);
  return { family, bind: own ?? (receive ? first : undefined), to: transmit ? first : undefined };
}

function ipv6Bytes(text: string): number[] {
  // The URL parser gives the canonical form, which has no dotted part.
  const [head, tail] = new URL(`http://[${text}]`).hostname
    .slice(1, -1)
    .split("::")
    .map((part) => (part === "" ? [] : part.split(":")));
  const groups = [
    ...head,
    ...Array<string>(8 - head.length - (tail?.length ?? 0)).fill("0"),
    ...(tail ?? []),
  ];
  return groups.flatMap((group) => [parseInt(group, 16) >> 8, parseInt(group, 16) & 0xff]);
}

function socketAddress(family: 4 | 6, { host, port }: Place): Uint8Array {
  const address = new Uint8Array(family === 4 ? 16 : 28);
  address.set([family === 4 ? Sock.Inet : Sock.Inet6, 0, port >> 8, port]);
  if (family === 4) address.set(host.split(".").map(Number), 4);
  else address.set(ipv6Bytes(host), 8);
  return address;
}

function openDevice(
  libc: Libc,
  { vxlan, linkType }: UdpSettings,
  { family, bind, to }: UdpPlan,
  { name, pool }: PortContext,
): Device {
  const descriptor = new Descriptor(
    libc,
    name,
    libc.socket(family === 4 ? Sock.Inet : Sock.Inet6, Sock.Datagram | Sock.NonBlocking, 0),
    "create a socket",
  );
  if (bind) {
    const address = socketAddress(family, bind);
    descriptor.enlargeBuffer();
    descriptor.check(libc.bind(descriptor.fd, address, address.length), "bind", "CAP_NET_BIND_SERVICE");
  }
  const plain: Device = {
    descriptor,
    method: "recvmmsg and sendmmsg",
    linkType,
    prefixLength: 0,
    destination: to && socketAddress(family, to),
    ...socketCalls(descriptor),
    kernelDrops: growthOf(() => {
      const info = new Uint32Array(MEMINFO_DROPS + 1);
      libc.getsockopt(descriptor.fd, Sock.Level, SO_MEMINFO, info, Int32Array.of(info.byteLength));
      return info[MEMINFO_DROPS];
    }),
  };
  // A kernel that does not know the option would send a run as one datagram, and a vxlan device takes it as one.
  if (vxlan === undefined) return { ...plain, joinsRuns: descriptor.set(SOL_UDP, UDP_SEGMENT, 0) === 0 };
  const { view } = pool.arena;
  return {
    ...plain,
    prefixLength: VXLAN_HEADER,
    unwrap: (packet, batch, index) => (
      completeTunnelled(packet),
      refuseVxlan(view, batch.part(index) + Part.Prefix, vxlan)
    ),
    wrap: (packet, address) =>
      packet.linkType !== LinkType.Ethernet
        ? "wrong link type"
        : (writeVxlan(view, address, vxlan), VXLAN_HEADER),
  };
}

// Asking Linux about a network interface.
import { EtherType, LinkType, type Packet } from "../../packet/index.js";
import { realTime, RingwayError } from "../../shm/index.js";
import type { PortStatus } from "../driver.js";
import { NAME_SIZE } from "./interface-name.js";
import { Descriptor, type Libc, Sock } from "./libc.js";

export const enum Request {
  GetName = 0x8910,
  GetFlags = 0x8913,
  SetFlags = 0x8914,
  GetMtu = 0x8921,
  GetHardware = 0x8927,
  GetIndex = 0x8933,
}

export const UP = 1;
const RUNNING = 0x40;
export const HARDWARE_LOOPBACK = 772;
/** By hardware type: Ethernet, loopback, and none, as tun and WireGuard devices have. */
const LINK_TYPES: Record<number, number | undefined> = {
  1: LinkType.Ethernet,
  [HARDWARE_LOOPBACK]: LinkType.Ethernet,
  65534: LinkType.Raw,
};
const ETHERNET_HEADER = 14;
/** The MTU is asked for again at most this often. */
const MTU_AGE_MS = 100;

/** A `struct ifreq`. */
export function interfaceRequest(name: string, value = 0): Buffer {
  const request = Buffer.alloc(40);
  request.write(name);
  request.writeInt32LE(value, NAME_SIZE);
  return request;
}

function request(libc: Libc, port: string, name: string, kind: Request, value: number): Buffer {
  const socket = new Descriptor(
    libc,
    port,
    libc.socket(Sock.Inet, Sock.Datagram | Sock.NonBlocking, 0),
    "create a socket",
  );
  const argument = interfaceRequest(name, value);
  socket.check(
    libc.ioctl(socket.fd, kind, argument),
    kind === Request.SetFlags ? `bring ${name} up` : `use the interface ${name}`,
    "CAP_NET_ADMIN",
  );
  socket.close();
  return argument;
}

/** Makes a request of an interface, and returns the first word of the answer. */
export function ask(libc: Libc, port: string, name: string, kind: Request, value = 0): number {
  return request(libc, port, name, kind, value).readInt32LE(NAME_SIZE);
}

export function deletedError(port: string): RingwayError {
  return new RingwayError(
    "ERR_IO",
    port,
    "the interface has been deleted; a new one of its name needs a new port",
  );
}

/** One interface, under whatever name it comes to have. */
export class NetworkInterface {
  readonly index: number;
  readonly hardware: number;
  /** `undefined` if its frames are neither Ethernet nor plain IP. */
  readonly linkType: number | undefined;
  mtu: number;
  private askedAtMs = -Infinity;

  constructor(
    private readonly libc: Libc,
    private readonly port: string,
    name: string,
  ) {
    this.index = ask(libc, port, name, Request.GetIndex);
    this.mtu = ask(libc, port, name, Request.GetMtu);
    this.hardware = ask(libc, port, name, Request.GetHardware) & 0xffff;
    this.linkType = LINK_TYPES[this.hardware];
  }

  /** Its name now, or `undefined` if it has been deleted or moved to another network namespace. */
  get name(): string | undefined {
    try {
      return request(this.libc, this.port, "", Request.GetName, this.index)
        .toString("utf8", 0, NAME_SIZE)
        .split("\0")[0];
    } catch {
      return undefined;
    }
  }

  /** The MTU and the link header. Linux allows for one 802.1Q tag besides. */
  longestFrame(packet: Packet): number {
    if (this.linkType !== LinkType.Ethernet) return this.mtu;
    const isTagged =
      packet.length > this.mtu && packet.length >= ETHERNET_HEADER && packet.getUint16(12) === EtherType.Vlan;
    return this.mtu + ETHERNET_HEADER + (isTagged ? 4 : 0);
  }

  /** True if the MTU has changed. */
  refreshMtu(): boolean {
    const { mtu } = this;
    if (realTime.nowMs() - this.askedAtMs < MTU_AGE_MS) return false;
    this.askedAtMs = realTime.nowMs();
    return this.status().mtu !== mtu;
  }

  /** One that has gone is down. */
  status(): PortStatus {
    const { libc, port, name = "" } = this;
    try {
      this.mtu = ask(libc, port, name, Request.GetMtu);
      const address = request(libc, port, name, Request.GetHardware, 0).toString(
        "hex",
        NAME_SIZE + 2,
        NAME_SIZE + 8,
      );
      const up = (ask(libc, port, name, Request.GetFlags) & (UP | RUNNING)) === (UP | RUNNING);
      return {
        mtu: this.mtu,
        mac: this.linkType === LinkType.Ethernet ? address.replace(/..\B/g, "$&:") : undefined,
        up,
      };
    } catch {
      return { mtu: this.mtu, mac: undefined, up: false };
    }
  }
}

// A tap device: a virtual Ethernet interface whose other end is this port.
import { readFileSync } from "node:fs";
import { LinkType } from "../../packet/index.js";
import type { PortContext, PortDriver } from "../driver.js";
import { Header } from "./batch.js";
import { type Device, growthOf } from "./device.js";
import { ask, interfaceRequest, Request } from "./interfaces.js";
import { Descriptor, type Libc, requireLibc, Sock } from "./libc.js";
import { describeOffload, Vnet } from "./offload.js";
import { SystemPort } from "./system-port.js";

const CLONE_DEVICE = "/dev/net/tun";
const READ_WRITE = 2;
const SET_INTERFACE = 0x400454ca;
/** A tap, with offload headers and no others. */
const KIND = 0x0002 | 0x4000 | 0x1000;
const UP = 1;
/** Among the numbers of an interface's line in /proc/net/dev. What the system sends is what this port receives. */
const TRANSMIT_DROPS = 11;

/** `tap:NAME` attaches to a tap device and brings it up. One that does not exist is created, and ends with the port. */
export async function openTap(port: string, name: string, context: PortContext): Promise<PortDriver> {
  return new SystemPort(openDevice(await requireLibc(port), context.name, name), context);
}

/** 0 if the device has been moved to another network namespace. */
function dropsOf(name: string): number {
  const line = readFileSync("/proc/net/dev", "utf8")
    .split("\n")
    .find((each) => each.trimStart().startsWith(`${name}:`));
  return Number(line?.split(":")[1].trim().split(/\s+/)[TRANSMIT_DROPS] ?? 0);
}

function openDevice(libc: Libc, port: string, name: string): Device {
  const descriptor = new Descriptor(
    libc,
    port,
    libc.open(CLONE_DEVICE, READ_WRITE | Sock.NonBlocking),
    `open ${CLONE_DEVICE}`,
    "access to that file",
  );
  const { fd } = descriptor;
  descriptor.check(
    libc.ioctl(fd, SET_INTERFACE, interfaceRequest(name, KIND)),
    `attach to ${name} as a tap device`,
    "CAP_NET_ADMIN",
  );
  let mtu: number;
  try {
    const flags = ask(libc, port, name, Request.GetFlags) & 0xffff;
    if ((flags & UP) === 0) ask(libc, port, name, Request.SetFlags, flags | UP);
    mtu = ask(libc, port, name, Request.GetMtu);
  } catch (error) {
    descriptor.close();
    throw error;
  }
  return {
    descriptor,
    method: "tap",
    linkType: LinkType.Ethernet,
    prefixLength: Vnet.Size,
    read(batch, first, count) {
      let got = 0;
      for (
        let length;
        got < count && (length = libc.readv(fd, batch.nativeVectors(first + got), 3)) >= 0;
        got++
      )
        batch.set(first + got, Header.Length, length);
      return got || -1;
    },
    write(batch, count) {
      let sent = 0;
      while (
        sent < count &&
        libc.writev(fd, batch.nativeVectors(sent), batch.get(sent, Header.VectorCount)) >= 0
      )
        sent++;
      return sent || -1;
    },
    wrap: (packet, address) =>
      packet.linkType === LinkType.Ethernet ? describeOffload(packet, address, mtu) : "wrong link type",
    kernelDrops: growthOf(() => dropsOf(name)),
  };
}

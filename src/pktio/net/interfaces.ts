// Asking Linux about a network interface.
import { Descriptor, type Libc, Sock } from "./libc.js";
import { NAME_SIZE } from "./interface-name.js";

export const enum Request {
  GetFlags = 0x8913,
  SetFlags = 0x8914,
  GetMtu = 0x8921,
  GetHardware = 0x8927,
  GetIndex = 0x8933,
}

/** A `struct ifreq`. */
export function interfaceRequest(name: string, value = 0): Buffer {
  const request = Buffer.alloc(40);
  request.write(name);
  request.writeInt32LE(value, NAME_SIZE);
  return request;
}

/** Makes a request of an interface, and returns the first word of the answer. */
export function ask(libc: Libc, port: string, name: string, request: Request, value = 0): number {
  const socket = new Descriptor(
    libc,
    port,
    libc.socket(Sock.Inet, Sock.Datagram | Sock.NonBlocking, 0),
    "create a socket",
  );
  const argument = interfaceRequest(name, value);
  socket.check(
    libc.ioctl(socket.fd, request, argument),
    request === Request.SetFlags ? `bring ${name} up` : `use the interface ${name}`,
    "CAP_NET_ADMIN",
  );
  socket.close();
  return argument.readInt32LE(NAME_SIZE);
}

// The system calls that fast ports need, through koffi. Numbers and layouts are those of 64-bit Linux.
import { getSystemErrorMap } from "node:util";
import { type Arena, RingwayError } from "../../shm/index.js";

export const enum Errno {
  Perm = 1,
  Intr = 4,
  Io = 5,
  Again = 11,
  Access = 13,
  Inval = 22,
  MsgSize = 90,
  NetDown = 100,
  NetUnreach = 101,
  NoBufs = 105,
  HostUnreach = 113,
}

export const enum Sock {
  Inet = 2,
  Inet6 = 10,
  Packet = 17,
  Datagram = 2,
  Raw = 3,
  /** SOCK_NONBLOCK and SOCK_CLOEXEC, which eventfd shares. */
  NonBlocking = 0x80800,
  Level = 1,
}

/** Pointers that change with every call are passed as numbers, which hold all 48 bits of an address. */
export interface Libc {
  errno(): number;
  /** Where the arena is in the process's memory. It never moves. */
  baseOf(arena: Arena): number;
  socket(domain: number, type: number, protocol: number): number;
  bind(fd: number, address: Uint8Array, length: number): number;
  setsockopt(fd: number, level: number, name: number, value: ArrayBufferView, length: number): number;
  getsockopt(fd: number, level: number, name: number, value: ArrayBufferView, length: Int32Array): number;
  ioctl(fd: number, request: number, argument: Uint8Array): number;
  open(path: string, flags: number): number;
  close(fd: number): number;
  eventfd(value: number, flags: number): number;
  write(fd: number, bytes: Uint8Array, length: number): number;
  recvmmsg(fd: number, messages: number, count: number, flags: number, timeout: number): number;
  sendmmsg(fd: number, messages: number, count: number, flags: number): number;
  readv(fd: number, vectors: number, count: number): number;
  writev(fd: number, vectors: number, count: number): number;
  sched_setaffinity(thread: number, size: number, cores: Uint8Array): number;
  poll: { async(fds: number, count: number, timeoutMs: number, done: () => void): void };
}

const SIGNATURES = [
  "int socket(int, int, int)",
  "int bind(int, void *, int)",
  "int setsockopt(int, int, int, void *, int)",
  "int getsockopt(int, int, int, void *, void *)",
  "int ioctl(int, unsigned long, void *)",
  "int open(const char *, int)",
  "int close(int)",
  "int eventfd(int, int)",
  "long write(int, void *, size_t)",
  "int recvmmsg(int, uintptr_t, int, int, uintptr_t)",
  "int sendmmsg(int, uintptr_t, int, int)",
  "long readv(int, uintptr_t, int)",
  "long writev(int, uintptr_t, int)",
  "int sched_setaffinity(int, size_t, void *)",
  "int poll(uintptr_t, unsigned long, int)",
];

let loading: Promise<Libc | undefined> | undefined;

async function load(): Promise<Libc | undefined> {
  if (process.platform !== "linux" || !["x64", "arm64"].includes(process.arch)) return undefined;
  const koffi = await import("koffi").then(
    (module) => module.default,
    () => undefined,
  );
  if (!koffi) return undefined;
  const library = koffi.load(null);
  const functions = SIGNATURES.map((signature) => [/(\w+)\(/.exec(signature)![1], library.func(signature)]);
  return {
    ...Object.fromEntries(functions),
    errno: () => koffi.errno(),
    baseOf: (arena: Arena) => Number(koffi.address(arena.bytes)),
  } as Libc;
}

/** `undefined` on other systems, and without koffi. */
export function loadLibc(): Promise<Libc | undefined> {
  return (loading ??= load());
}

export async function requireLibc(port: string): Promise<Libc> {
  const libc = await loadLibc();
  if (libc) return libc;
  throw new RingwayError("ERR_UNSUPPORTED", port, "needs 64-bit Linux, and the optional package koffi");
}

/** @param privilege What the call takes, for the message if it is refused. */
export function systemError(port: string, action: string, errno: number, privilege?: string): RingwayError {
  const reason = `cannot ${action}: ${getSystemErrorMap().get(-errno)?.[1] ?? `error ${errno}`}`;
  const isRefusal = privilege !== undefined && (errno === Errno.Perm || errno === Errno.Access);
  return isRefusal
    ? new RingwayError("ERR_PERMISSION", port, `${reason} (it takes root or ${privilege})`)
    : new RingwayError("ERR_IO", port, reason);
}

/** A file descriptor, whose failed calls close it and throw. */
export class Descriptor {
  readonly fd: number;

  /** @param fd What the call that makes it has just returned. */
  constructor(
    readonly libc: Libc,
    private readonly port: string,
    fd: number,
    action: string,
    privilege?: string,
  ) {
    if (fd < 0) throw systemError(port, action, libc.errno(), privilege);
    this.fd = fd;
  }

  check(result: number, action: string, privilege?: string): void {
    if (result >= 0) return;
    const error = systemError(this.port, action, this.libc.errno(), privilege);
    this.close();
    throw error;
  }

  set(level: number, name: number, value: number): number {
    return this.libc.setsockopt(this.fd, level, name, Int32Array.of(value), 4);
  }

  /** Asks for a receive buffer that holds a few milliseconds of traffic: by force if allowed, else up to the system's limit. */
  enlargeBuffer(): void {
    const [RCVBUF, RCVBUFFORCE, bytes] = [8, 33, 4 << 20];
    if (this.set(Sock.Level, RCVBUFFORCE, bytes) < 0) this.set(Sock.Level, RCVBUF, bytes);
  }

  close(): void {
    this.libc.close(this.fd);
  }
}

// The system calls that fast ports need, through koffi. Numbers and layouts are those of 64-bit Linux.
import { getSystemErrorMap } from "node:util";
import { type Arena, RingwayError } from "../../shm/index.js";

export const enum Errno {
  Perm = 1,
  Intr = 4,
  Io = 5,
  NoDeviceThere = 6,
  BadDescriptor = 9,
  Again = 11,
  NoMemory = 12,
  Access = 13,
  Fault = 14,
  Busy = 16,
  NoDevice = 19,
  Inval = 22,
  Detached = 77,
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
  /** SOCK_NONBLOCK and SOCK_CLOEXEC. */
  NonBlocking = 0x80800,
  Level = 1,
}

/** Pointers that change with every call are passed as numbers, which hold all 48 bits of an address. */
export interface Libc {
  errno(): number;
  setErrno(errno: number): void;
  /** Where the arena is in the process's memory. It never moves. */
  baseOf(arena: Arena): number;
  socket(domain: number, type: number, protocol: number): number;
  bind(fd: number, address: Uint8Array, length: number): number;
  setsockopt(fd: number, level: number, name: number, value: ArrayBufferView, length: number): number;
  getsockopt(fd: number, level: number, name: number, value: ArrayBufferView, length: Int32Array): number;
  ioctl(fd: number, request: number, argument: Uint8Array | null): number;
  open(path: string, flags: number): number;
  close(fd: number): number;
  connect(fd: number, address: Uint8Array, length: number): number;
  getsockname(fd: number, address: Uint8Array, length: Int32Array): number;
  /** Returns -1 on failure. */
  mmap(
    address: number,
    length: number,
    protection: number,
    flags: number,
    fd: number,
    offset: number,
  ): number;
  munmap(address: number, length: number): number;
  /** Memory outside the arena. Using it after it has been unmapped ends the process. */
  view(address: number, length: number): ArrayBuffer;
  /** For calls that libc has no function for. Arguments are numbers, or addresses in the arena. */
  syscall(call: number, first: number, second: number, third: number): number;
  sendto(
    fd: number,
    bytes: number,
    length: number,
    flags: number,
    address: number,
    addressLength: number,
  ): number;
  send(fd: number, bytes: Uint8Array, length: number, flags: number): number;
  recv(fd: number, bytes: Uint8Array | null, length: number, flags: number): number;
  fcntl(fd: number, command: number, argument: number): number;
  recvmmsg(fd: number, messages: number, count: number, flags: number, timeout: number): number;
  sendmmsg(fd: number, messages: number, count: number, flags: number): number;
  readv(fd: number, vectors: number, count: number): number;
  writev(fd: number, vectors: number, count: number): number;
  sched_setaffinity(thread: number, size: number, cores: Uint8Array): number;
  dup3(from: number, to: number, flags: number): number;
  poll(descriptors: Int32Array, count: number, timeoutMs: number): number;
  epoll_create1(flags: number): number;
  epoll_ctl(epoll: number, operation: number, fd: number, event: Int32Array): number;
  epoll_wait(epoll: number, events: Int32Array, most: number, timeoutMs: number): number;
}

const SIGNATURES = [
  "int socket(int, int, int)",
  "int bind(int, void *, int)",
  "int setsockopt(int, int, int, void *, int)",
  "int getsockopt(int, int, int, void *, void *)",
  "int ioctl(int, unsigned long, void *)",
  "int open(const char *, int)",
  "int close(int)",
  "int connect(int, void *, int)",
  "int getsockname(int, void *, void *)",
  "intptr_t mmap(uintptr_t, size_t, int, int, int, long)",
  "int munmap(uintptr_t, size_t)",
  "long syscall(long, uintptr_t, uintptr_t, uintptr_t)",
  "long sendto(int, uintptr_t, size_t, int, uintptr_t, int)",
  "long send(int, void *, size_t, int)",
  "long recv(int, void *, size_t, int)",
  "int fcntl(int, int, long)",
  "int recvmmsg(int, uintptr_t, int, int, uintptr_t)",
  "int sendmmsg(int, uintptr_t, int, int)",
  "long readv(int, uintptr_t, int)",
  "long writev(int, uintptr_t, int)",
  "int sched_setaffinity(int, size_t, void *)",
  "int dup3(int, int, int)",
  "int poll(void *, unsigned long, int)",
  "int epoll_create1(int)",
  "int epoll_ctl(int, int, int, void *)",
  "int epoll_wait(int, void *, int, int)",
];

let loading: Promise<Libc | undefined> | undefined;
let loaded: Libc | undefined;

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
    setErrno: (errno: number) => void koffi.errno(errno),
    baseOf: (arena: Arena) => Number(koffi.address(arena.bytes)),
    view: (address: number, length: number) => koffi.view(BigInt(address), length),
  } as Libc;
}

/** `undefined` on other systems, and without koffi. */
export function loadLibc(): Promise<Libc | undefined> {
  return (loading ??= load().then((libc) => (loaded = libc)));
}

/** For a caller that cannot wait. */
export function loadedLibc(): Libc | undefined {
  return loaded;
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
  private isOpen = true;

  /** @param fd What the call that makes it has just returned. */
  constructor(
    readonly libc: Libc,
    readonly port: string,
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

  /** Asks for a receive buffer, by default for a few milliseconds of traffic: by force if allowed, else up to the system's limit. */
  enlargeBuffer(bytes = 4 << 20): void {
    const [RCVBUF, RCVBUFFORCE] = [8, 33];
    if (this.set(Sock.Level, RCVBUFFORCE, bytes) < 0) this.set(Sock.Level, RCVBUF, bytes);
  }

  /** Gives a socket a classic BPF program, which has two words for each instruction. The socket stays open if it throws. */
  attach(arena: Arena, option: number, words: number[]): void {
    const { libc } = this;
    const program = arena.borrowBurst(words.length);
    program.set(words);
    const address = libc.baseOf(arena) + program.byteOffset;
    const pointer = BigUint64Array.of(BigInt(words.length / 2), BigInt(address));
    const result = libc.setsockopt(this.fd, Sock.Level, option, pointer, pointer.byteLength);
    const errno = libc.errno();
    arena.returnBurst(program);
    if (result < 0) throw systemError(this.port, "attach a filter", errno);
  }

  /** Returns and clears the error that a socket has to report, or 0. */
  takeError(): number {
    const [SO_ERROR, error] = [4, new Int32Array(1)];
    this.libc.getsockopt(this.fd, Sock.Level, SO_ERROR, error, Int32Array.of(4));
    return error[0];
  }

  close(): void {
    if (this.isOpen) this.libc.close(this.fd);
    this.isOpen = false;
  }
}

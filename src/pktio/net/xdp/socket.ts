// An AF_XDP socket, with its rings and its UMEM; see Documentation/networking/af_xdp.rst in Linux.
//
// The UMEM is a block of the arena, in chunks of one size. The first are for receiving and the rest for transmitting. A
// frame is copied between a chunk and a pool's packet, so the kernel never holds a packet, and recovery need not wait for it.
import { delay, realTime, RingwayError } from "../../../shm/index.js";
import { Descriptor, Errno, Sock, systemError } from "../libc.js";
import { READ_AND_WRITE } from "../orphans.js";
import { KernelRing } from "./ring.js";
import { type Site, struct } from "./site.js";

const AF_XDP = 44;
const SOL_XDP = 283;
const NO_SUCH_FAMILY = 97;
const SO_SNDBUFFORCE = 32;
const SO_SNDBUF = 7;
const MSG_DONTWAIT = 0x40;
/** MAP_SHARED and MAP_POPULATE. */
const SHARED_PAGES = 0x8001;

const enum Option {
  Offsets = 1,
  Umem = 4,
  Statistics = 7,
}

const enum Bind {
  Copy = 2,
  ZeroCopy = 4,
  /** XDP_USE_SG, since Linux 6.6: a frame may take several chunks. */
  Chains = 16,
}

/** For each ring: the option that makes it, its place in `struct xdp_mmap_offsets`, and the offset that maps it. */
const RINGS = {
  receive: { option: 2, place: 0, offset: 0, entrySize: 16 },
  transmit: { option: 3, place: 1, offset: 0x80000000, entrySize: 16 },
  fill: { option: 5, place: 2, offset: 0x100000000, entrySize: 8 },
  completion: { option: 6, place: 3, offset: 0x180000000, entrySize: 8 },
};

/** The lower words of the counts in `struct xdp_statistics` that are frames lost. */
const enum Statistic {
  ReceiveDropped = 0,
  TransmitInvalid = 4,
  ReceiveRingFull = 6,
  Words = 12,
}

/** What the kernel keeps free at the start of a chunk that it fills, and what a frame has besides its MTU: Ethernet and two tags. */
const OVERHEAD = 256 + 22;
/** As many as the segments that one frame is cut into at most. */
const TRANSMIT_CHUNKS = 2048;
/** The kernel frees a queue some time after its last socket has closed. A port waits this long for that. */
const QUEUE_PATIENCE_MS = 2000;

/** The chunks of one direction, and the rings on which they go to the kernel and come back. */
export interface Circuit {
  /** The first chunk's address in the UMEM. */
  readonly first: number;
  readonly chunks: number;
  readonly toKernel: KernelRing;
  readonly fromKernel: KernelRing;
}

export class XdpSocket {
  readonly descriptor: Descriptor;
  /** The UMEM's address in the arena. */
  readonly umem: number;
  readonly chunkSize: number;
  readonly receiving: Circuit | undefined;
  readonly transmitting: Circuit | undefined;
  isZeroCopy = false;
  /** Whether a frame may take several chunks. */
  takesChains = false;
  private readonly statistics = new Int32Array(Statistic.Words);
  private readonly statisticsSize = Int32Array.of(4 * Statistic.Words);
  private dropsCounted = 0;
  private wasUnbound = false;

  constructor(private readonly site: Site) {
    const { libc, context, settings, link, holdings } = site;
    const fd = holdings.descriptor(() => libc.socket(AF_XDP, Sock.Raw | Sock.NonBlocking, 0));
    if (fd < 0 && libc.errno() === NO_SUCH_FAMILY)
      throw new RingwayError("ERR_UNSUPPORTED", context.name, "this kernel has no AF_XDP sockets");
    this.descriptor = new Descriptor(libc, context.name, fd, "create an AF_XDP socket", "CAP_NET_RAW");
    this.chunkSize = link.mtu + OVERHEAD <= 2048 ? 2048 : 4096;
    const toReceive = context.receive ? Math.floor(settings.bufferBytes / this.chunkSize) : 0;
    const toTransmit = context.transmit ? TRANSMIT_CHUNKS : 0;
    this.umem = this.register((toReceive + toTransmit) * this.chunkSize);
    // The kernel wants these two rings also of a socket that goes one way.
    const fill = this.makeRing("fill", toReceive);
    const completion = this.makeRing("completion", toTransmit);
    if (context.receive) {
      const fromKernel = this.makeRing("receive", toReceive);
      this.receiving = { first: 0, chunks: toReceive, toKernel: fill, fromKernel };
    }
    if (context.transmit) {
      const toKernel = this.makeRing("transmit", toTransmit);
      const first = toReceive * this.chunkSize;
      this.transmitting = { first, chunks: toTransmit, toKernel, fromKernel: completion };
      // In copy mode, frames that a card has yet to send count against the socket's buffer.
      const bytes = toTransmit * this.chunkSize;
      if (this.descriptor.set(Sock.Level, SO_SNDBUFFORCE, bytes) < 0)
        this.descriptor.set(Sock.Level, SO_SNDBUF, bytes);
    }
  }

  /** Takes the queue, in the best mode that the driver has and the settings allow. */
  async bind(): Promise<void> {
    const { context } = this.site;
    const modes = this.modesToTry();
    for (const deadline = realTime.nowMs() + QUEUE_PATIENCE_MS; ; await delay(10)) {
      context.signal.throwIfAborted();
      context.pool.arena.checkAttached();
      const errno = this.bindInFirstOf(modes);
      if (errno === 0) return;
      if (errno !== Errno.Busy || realTime.nowMs() > deadline) throw this.bindError(errno);
    }
  }

  /** Has the kernel look at the transmit ring. Returns the errno, or 0. */
  kick(): number {
    const { libc, fd } = this.descriptor;
    return libc.sendto(fd, 0, 0, MSG_DONTWAIT, 0, 0) < 0 ? libc.errno() : 0;
  }

  /** Frames that the kernel has dropped since the last call. */
  takeDrops(): number {
    const { statistics, dropsCounted } = this;
    const { libc, fd } = this.descriptor;
    libc.getsockopt(fd, SOL_XDP, Option.Statistics, statistics, this.statisticsSize);
    const received = statistics[Statistic.ReceiveDropped] + statistics[Statistic.ReceiveRingFull];
    this.dropsCounted = (received + statistics[Statistic.TransmitInvalid]) | 0;
    return (this.dropsCounted - dropsCounted) >>> 0;
  }

  /** Whether the interface has gone. The socket then reports ENETDOWN once, as it does not for one that is merely down. */
  isUnbound(): boolean {
    return (this.wasUnbound ||= this.descriptor.takeError() === Errno.NetDown);
  }

  private register(bytes: number): number {
    const { libc, context, holdings } = this.site;
    const umem = holdings.pages(bytes);
    const request = struct(
      BigInt(libc.baseOf(context.pool.arena) + umem),
      BigInt(bytes),
      this.chunkSize,
      0,
      0,
      0,
    );
    if (libc.setsockopt(this.descriptor.fd, SOL_XDP, Option.Umem, request, request.length) === 0) return umem;
    const errno = libc.errno();
    // That is how the kernel says that the pages are more than the user may lock.
    const isOverLimit = errno === Errno.NoBufs;
    const action = `lock ${bytes} bytes of frames in memory`;
    throw systemError(
      context.name,
      action,
      isOverLimit ? Errno.Perm : errno,
      "CAP_IPC_LOCK, or a higher ulimit -l",
    );
  }

  private makeRing(kind: keyof typeof RINGS, chunks: number): KernelRing {
    const { libc, context, holdings } = this.site;
    const { fd } = this.descriptor;
    const { option, place, offset, entrySize } = RINGS[kind];
    const slots = 2 ** Math.ceil(Math.log2(Math.max(1, chunks)));
    const offsets = new BigUint64Array(16);
    if (
      this.descriptor.set(SOL_XDP, option, slots) < 0 ||
      libc.getsockopt(fd, SOL_XDP, Option.Offsets, offsets, Int32Array.of(offsets.byteLength)) < 0
    )
      throw systemError(context.name, `make its ${kind} ring`, libc.errno());
    const [producer, consumer, entries] = Array.from(offsets.subarray(4 * place), Number);
    const length = entries + slots * entrySize;
    const address = holdings.mapping(length, () =>
      libc.mmap(0, length, READ_AND_WRITE, SHARED_PAGES, fd, offset),
    );
    if (address === -1) throw systemError(context.name, `map its ${kind} ring`, libc.errno());
    return new KernelRing(libc.view(address, length), { producer, consumer, entries, entrySize, slots });
  }

  private get needsChains(): boolean {
    return this.site.link.mtu + OVERHEAD > this.chunkSize;
  }

  /** With zero copy the driver gives the socket its whole queue, and so needs a native program to fill it. */
  private modesToTry(): number[] {
    const { context, settings } = this.site;
    const allowsZeroCopy = context.receive && settings.attachment !== "generic";
    if (settings.isZeroCopy && !allowsZeroCopy) {
      const reason = "zerocopy=on needs a port that receives, and does not go with attach=generic";
      throw new RingwayError("ERR_INVALID_ARGUMENT", context.name, reason);
    }
    const modes: number[] = [];
    if (allowsZeroCopy && settings.isZeroCopy !== false) modes.push(Bind.ZeroCopy);
    if (!settings.isZeroCopy) modes.push(Bind.Copy);
    return modes.flatMap((mode) => (this.needsChains ? [mode | Bind.Chains] : [mode | Bind.Chains, mode]));
  }

  /** Returns the last errno, or 0. */
  private bindInFirstOf(modes: number[]): number {
    const { libc, link, settings } = this.site;
    let errno = 0;
    for (const mode of modes) {
      this.isZeroCopy = (mode & Bind.ZeroCopy) !== 0;
      this.takesChains = (mode & Bind.Chains) !== 0;
      const address = struct(AF_XDP | (mode << 16), link.index, settings.queue, 0);
      errno = libc.bind(this.descriptor.fd, address, address.length) < 0 ? libc.errno() : 0;
      if (errno === 0 || errno === Errno.Busy) break;
    }
    return errno;
  }

  private bindError(errno: number): RingwayError {
    const { context, settings, link } = this.site;
    const { name, queue } = settings;
    if (errno === Errno.Busy) {
      const reason = `another AF_XDP socket has queue ${queue} of ${name}; to receive and transmit on a queue, open one port both ways`;
      return new RingwayError("ERR_IO", context.name, reason);
    }
    if (errno === Errno.Inval && queue > 0)
      return new RingwayError("ERR_IO", context.name, `${name} has no queue ${queue}`);
    if (settings.isZeroCopy)
      return new RingwayError("ERR_UNSUPPORTED", context.name, `the driver of ${name} refuses zero copy`);
    if (errno === Errno.Inval && this.needsChains)
      return new RingwayError(
        "ERR_UNSUPPORTED",
        context.name,
        `an MTU of ${link.mtu} needs Linux 6.6 or later`,
      );
    return systemError(context.name, `bind to queue ${queue}`, errno);
  }
}

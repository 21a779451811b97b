// One address for all the copies of a chain, by SO_REUSEPORT; see socket(7).
//
// Linux picks a socket by a hash of the sender's address and port, or of the flow within VXLAN, and by how many sockets there
// are. So that no flow moves, the copy that opens first binds a socket for every copy at once, and holds them all until it
// closes. Each copy takes a duplicate of its own, however late it comes, and finds its datagrams waiting there.
import { delay } from "../../shm/index.js";
import type { Device } from "./device.js";
import { Descriptor, Errno, type Libc, Sock } from "./libc.js";
import { closeOnDeath } from "./orphans.js";
import { isWildcard } from "./udp-plan.js";
import { SocketOption, type UdpSockets } from "./udp-socket.js";
import { KEEP_NOTHING, steeringProgram } from "./udp-steering.js";

/** The first of the words that the copies have in common. A descriptor and its cookie follow for each copy. */
const enum State {
  Unbound,
  Binding,
  Bound,
  /** The first copy has closed, or has failed to bind. */
  Over,
}

/** F_DUPFD_CLOEXEC. */
const DUPLICATE = 1030;
/** It ends the count of what is left while a flood goes on. */
const MOST_DISCARDED = 65536;

/** A number that tells this socket from every other, or -1 if the descriptor is no socket. */
function cookieOf(libc: Libc, fd: number): number {
  const cookie = Int32Array.of(-1, 0);
  libc.getsockopt(fd, Sock.Level, SocketOption.Cookie, cookie, Int32Array.of(8));
  return cookie[0];
}

export class CopySockets {
  private readonly words: Int32Array;
  private readonly state: number;
  /** What closes each socket that this copy holds for all. */
  private readonly release = new Map<Descriptor, () => void>();

  constructor(private readonly sockets: UdpSockets) {
    const { pool, share } = sockets.context;
    this.words = pool.arena.words;
    this.state = share!.common! >> 2;
  }

  /** Whether sockets are closing, so that what this copy receives may be from another copy's senders. */
  private get isOver(): boolean {
    return Atomics.load(this.words, this.state) === State.Over;
  }

  /** This copy's socket, or `undefined` if the run is ending already. */
  async take(): Promise<Descriptor | undefined> {
    const { words, state } = this;
    const { libc, context } = this.sockets;
    if (Atomics.compareExchange(words, state, State.Unbound, State.Binding) === State.Unbound) this.bindAll();
    while (Atomics.load(words, state) === State.Binding) {
      context.signal.throwIfAborted();
      await delay(1);
    }
    const [fd, cookie] = words.subarray(state + 1 + 2 * context.share!.index);
    // If the first copy has closed or died, the number may be another file's by now.
    if (this.isOver || cookieOf(libc, fd) !== cookie) return undefined;
    const duplicate = libc.fcntl(fd, DUPLICATE, 0);
    if (duplicate < 0 && this.isOver) return undefined;
    const socket = new Descriptor(libc, context.name, duplicate, "take its socket");
    if (cookieOf(libc, socket.fd) === cookie) return socket;
    socket.close();
    return undefined;
  }

  /** Once the sockets begin to close, Linux deals the flows out anew. From then on, what this copy reads is only counted. */
  untilOver(read: Device["read"]): Device["read"] {
    const { libc, context } = this.sockets;
    return (batch, first, count) => {
      let got = read(batch, first, count);
      if (got <= 0 || !this.isOver) return got;
      let discarded = got;
      while (discarded < MOST_DISCARDED && (got = read(batch, first, count)) > 0) discarded += got;
      context.drop("stopped", discarded);
      libc.setErrno(Errno.Again);
      return -1;
    };
  }

  private bindAll(): void {
    const { sockets, words, state } = this;
    const { context, plan } = sockets;
    const all: Descriptor[] = [];
    try {
      for (let i = 0; i < context.share!.count; i++) {
        const socket = this.holdDeaf(sockets.create());
        // Every socket at a wildcard address gets multicasts and broadcasts. All but the first must be able to tell them.
        if (i > 0 && isWildcard(plan.bind!.host)) sockets.setIp(socket, "info", 1);
        // The first binds without offering to share, and so fails if anybody else has the address.
        if (i > 0) socket.set(Sock.Level, SocketOption.ReusePort, 1);
        sockets.bind(socket);
        socket.set(Sock.Level, SocketOption.ReusePort, 1);
        words.set([socket.fd, cookieOf(sockets.libc, socket.fd)], state + 1 + 2 * i);
        all.push(socket);
      }
      if (sockets.settings.vxlan !== undefined)
        all[0].attach(context.pool.arena, SocketOption.AttachSteering, steeringProgram(all.length));
      // The lock would take what a port sends to itself.
      if (plan.to?.port !== plan.bind!.port || plan.to.host !== plan.bind!.host) this.lock(all);
      for (const socket of all) socket.set(Sock.Level, SocketOption.DetachFilter, 0);
      Atomics.store(words, state, State.Bound);
    } finally {
      // This is undone first, before any of the sockets closes.
      context.afterClosing(() => Atomics.store(words, state, State.Over));
    }
  }

  /**
   * Keeps out a later socket with SO_REUSEPORT, which Linux would let in if it were this user's. Linux goes by the newest
   * socket at the address, so that is made one that shares nothing. It is connected to itself, to be given no datagram.
   */
  private lock(all: Descriptor[]): void {
    const { sockets } = this;
    const lock = this.holdDeaf(sockets.createPlain());
    const allowReuse = (value: number): void =>
      [...all, lock].forEach((socket) => socket.set(Sock.Level, SocketOption.ReuseAddress, value));
    allowReuse(1);
    sockets.bind(lock);
    allowReuse(0);
    // Without a loopback interface there is no such route.
    if (!sockets.connect(lock, sockets.plan.bind!)) this.release.get(lock)!();
  }

  /** Keeps a socket until the port closes or its thread dies. It takes nothing in until its filter is detached. */
  private holdDeaf(socket: Descriptor): Descriptor {
    const { context } = this.sockets;
    const { arena } = context.pool;
    let guard = 0;
    const release = (): void => {
      if (guard !== 0) arena.heap.release(guard);
      guard = 0;
      socket.close();
    };
    this.release.set(socket, release);
    context.afterClosing(release);
    guard = closeOnDeath(arena, context.name, socket.fd);
    socket.attach(arena, SocketOption.AttachFilter, KEEP_NOTHING);
    return socket;
  }
}

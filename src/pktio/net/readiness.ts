// Waiting for a descriptor in the thread's own event loop, which takes none of libuv's pool of threads.
//
// Node watches only descriptors of the kinds that it knows, and reads from them. So it is given a UDP socket, which is then
// replaced, under the same number, by an epoll instance that watches the port's descriptor. When that is ready, Node's
// read fails, which takes nothing away, and it reports an error: that is the wake-up. The handle is Node's own, and so goes
// safely with a thread that is terminated. koffi has a way to watch descriptors too, but that aborts the process then.
//
// That leans on how libuv treats a descriptor. In Bun and Deno a timer asks the system instead, for as long as a wait lasts.
import { createSocket, type Socket } from "node:dgram";
import { realTime, RUNTIME } from "../../shm/index.js";
import type { Direction } from "../driver.js";
import { Descriptor, type Libc, Sock } from "./libc.js";

/** A wait ends this often anyway, for the port to look whether its device is still there. */
const LONGEST_WAIT_MS = 200;
const POLL_MS = 1;
const CLOSE_ON_EXEC = 0x80000;

const enum Epoll {
  Add = 1,
  Modify = 3,
  Readable = 1,
  Writable = 4,
  ErrorOrHangUp = 0x18,
  Once = 0x40000000,
}

export const enum Woken {
  Ready,
  /** The descriptor has an error to report. Until that is taken, every wait ends at once. */
  Error,
  Quiet,
  Closed,
}

interface Wait {
  promise: Promise<Woken>;
  resolve(woken: Woken): void;
  timer: NodeJS.Timeout;
}

export class Readiness {
  /** Node's handle, and its number. They are made for the first wait. */
  private watcher: Socket | undefined;
  private epoll = -1;
  /** A `struct epoll_event`, of which only the first word is used. */
  private readonly event = new Int32Array(4);
  private readonly waits: Record<Direction, Wait | undefined> = { receive: undefined, transmit: undefined };
  private poller: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    private readonly libc: Libc,
    private readonly fd: number,
    private readonly port = "port",
  ) {}

  wait(direction: Direction): Promise<Woken> {
    if (this.isClosed) return Promise.resolve(Woken.Closed);
    if (this.waits[direction]) return this.waits[direction].promise;
    if (RUNTIME === "Node") this.watcher ??= this.watch();
    let resolve!: Wait["resolve"];
    const promise = new Promise<Woken>((settle) => (resolve = settle));
    const timer = realTime.setTimeout(() => this.end(direction, Woken.Quiet), LONGEST_WAIT_MS);
    this.waits[direction] = { promise, resolve, timer };
    if (RUNTIME === "Node") this.arm();
    else this.poller ??= realTime.setInterval(this.poll, POLL_MS);
    return promise;
  }

  close(): void {
    this.isClosed = true;
    this.end("receive", Woken.Closed);
    this.end("transmit", Woken.Closed);
    this.watcher?.close();
    this.watcher = undefined;
  }

  private watch(): Socket {
    const { libc, port, event } = this;
    const epoll = new Descriptor(libc, port, libc.epoll_create1(CLOSE_ON_EXEC), "create an epoll instance");
    try {
      event[0] = Epoll.Once;
      epoll.check(libc.epoll_ctl(epoll.fd, Epoll.Add, this.fd, event), "watch its descriptor");
      const { fd } = new Descriptor(
        libc,
        port,
        libc.socket(Sock.Inet, Sock.Datagram | Sock.NonBlocking, 0),
        "create a socket",
      );
      const watcher = createSocket("udp4").on("error", this.onReady);
      // This is done at once, and libuv first looks at the number in the event loop's next turn.
      watcher.bind({ fd, exclusive: true }).unref();
      libc.dup3(epoll.fd, (this.epoll = fd), CLOSE_ON_EXEC);
      return watcher;
    } finally {
      epoll.close();
    }
  }

  private end(direction: Direction, woken: Woken): void {
    const wait = this.waits[direction];
    if (!wait) return;
    this.waits[direction] = undefined;
    realTime.clearTimeout(wait.timer);
    wait.resolve(woken);
    if (!this.poller || this.waits.receive || this.waits.transmit) return;
    realTime.clearInterval(this.poller);
    this.poller = undefined;
  }

  private get wanted(): number {
    return (this.waits.receive ? Epoll.Readable : 0) | (this.waits.transmit ? Epoll.Writable : 0);
  }

  private endFor(events: number): void {
    const hasError = (events & Epoll.ErrorOrHangUp) !== 0;
    if (hasError || events & Epoll.Readable) this.end("receive", hasError ? Woken.Error : Woken.Ready);
    if (hasError || events & Epoll.Writable) this.end("transmit", hasError ? Woken.Error : Woken.Ready);
  }

  /** A `struct pollfd` is the descriptor, the events wanted and those found. Their bits are the same as epoll's. */
  private readonly poll = (): void => {
    const { event } = this;
    event[0] = this.fd;
    event[1] = this.wanted;
    if (this.libc.poll(event, 1, 0) > 0) this.endFor(event[1] >>> 16);
  };

  private arm(): void {
    const { event } = this;
    event[0] = this.wanted | Epoll.Once;
    this.libc.epoll_ctl(this.epoll, Epoll.Modify, this.fd, event);
  }

  private readonly onReady = (): void => {
    const { event, waits } = this;
    if (this.isClosed || this.libc.epoll_wait(this.epoll, event, 1, 0) < 1) return;
    this.endFor(event[0]);
    if (waits.receive || waits.transmit) this.arm();
  };
}

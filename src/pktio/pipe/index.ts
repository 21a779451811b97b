import type { Socket } from "node:net";
import type { PacketHandle } from "../../pool/index.js";
import { abortable, type Burst, RingwayError } from "../../shm/index.js";
import { PipeSource } from "../capture/byte-source.js";
import { Input } from "../capture/input.js";
import { Output } from "../capture/output.js";
import {
  definePort,
  type Direction,
  type PortContext,
  type PortDefinition,
  type PortDriver,
} from "../driver.js";
import { checkPlainName } from "../unix.js";
import { Hello, MAGIC, peerLost, PipeReader, PipeWriter, VERSION } from "./records.js";
import { meet } from "./rendezvous.js";

/** `pipe:NAME` carries packets to and from the port of that name in another of this user's processes. */
export function pipePort(port: string, name: string): PortDefinition {
  checkPlainName(port, name);
  return definePort((context) => new Pipe(name, context));
}

/** Opens at once, and moves nothing until the other end is there. */
class Pipe implements PortDriver {
  private readonly closing = new AbortController();
  private readonly connecting: Promise<void>;
  private socket: Socket | undefined;
  private input: Input | undefined;
  private reader: PipeReader | undefined;
  private writer: PipeWriter | undefined;
  private ending: Promise<void> | undefined;
  private failure: unknown;

  constructor(
    name: string,
    private readonly context: PortContext,
  ) {
    this.connecting = meet(context.name, name, this.closing.signal)
      .then((socket) => this.greet(socket))
      .catch((error: unknown) => void (this.failure = error));
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    if (this.failure) throw this.failure;
    return this.reader ? this.reader.receive(into, start, end) : 0;
  }

  transmit(packets: Burst<PacketHandle>, start: number, end: number): number {
    if (this.failure) throw this.failure;
    return this.writer ? this.writer.transmit(packets, start, end) : 0;
  }

  flush(): void {
    if (!this.ending) this.writer?.flush();
  }

  ready(direction: Direction): Promise<void> {
    return (direction === "receive" ? this.reader : this.writer)?.ready() ?? this.connecting;
  }

  /** Waits for the other end even if nothing was sent, since that would otherwise wait for ever. */
  endTransmit(): Promise<void> {
    return (this.ending ??= abortable(this.connecting, this.context.signal).then(() => {
      if (this.failure) throw this.failure;
      return this.writer?.close();
    }));
  }

  async close(): Promise<void> {
    try {
      if (this.context.transmit) await this.endTransmit();
    } finally {
      this.closing.abort();
      await this.connecting;
      this.input?.close();
      this.socket?.destroy();
    }
  }

  private async greet(socket: Socket): Promise<void> {
    const { name, pool, receive, transmit } = this.context;
    const { arena } = pool;
    this.socket = socket;
    const input = (this.input = new Input(
      name,
      arena,
      new PipeSource(
        socket,
        () => {},
        (error) => peerLost(name, error),
      ),
    ));
    socket.write(
      new Uint8Array(Int32Array.of(MAGIC, VERSION, (receive ? 1 : 0) | (transmit ? 2 : 0)).buffer),
    );
    if (!(await input.waitFor(Hello.Size, this.closing.signal))) throw peerLost(name);
    const word = (field: Hello): number => arena.view.getInt32(input.at + field, true);
    if (word(Hello.Magic) !== MAGIC || word(Hello.Version) !== VERSION) {
      throw new RingwayError(
        "ERR_PROTOCOL",
        name,
        `the other end does not speak version ${VERSION} of the pipe protocol`,
      );
    }
    if (word(Hello.Directions) !== ((transmit ? 1 : 0) | (receive ? 2 : 0))) {
      throw new RingwayError(
        "ERR_PROTOCOL",
        name,
        "one end must receive what the other transmits, or both must go both ways",
      );
    }
    input.at += Hello.Size;
    if (receive) this.reader = new PipeReader(input, pool);
    if (transmit)
      this.writer = new PipeWriter(
        new Output(name, arena, { stream: socket, close() {} }, false),
        this.context,
      );
  }
}

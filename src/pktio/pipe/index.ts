import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import type { PacketHandle } from "../../pool/index.js";
import { abortable, type Burst, realTime, RingwayError } from "../../shm/index.js";
import { PipeSource } from "../capture/byte-source.js";
import { Input } from "../capture/input.js";
import { Output } from "../capture/output.js";
import type { Direction, PortContext, PortDriver } from "../driver.js";
import { closeWithReceipt, Delivery } from "./receipt.js";
import {
  checkHello,
  Hello,
  KNOWS_OFFLOADS,
  MAGIC,
  peerLost,
  PipeReader,
  PipeWriter,
  VERSION,
} from "./records.js";
import { meet } from "./rendezvous.js";

/** How long the second socket may take once the first has closed. */
const SECOND_SOCKET_MS = 1000;

/**
 * `pipe:NAME` carries packets to and from the port of that name in another of this user's processes.
 * It opens at once, and moves nothing until the other end is there.
 */
export class Pipe implements PortDriver {
  private readonly closing = new AbortController();
  private readonly connecting: Promise<void>;
  private readonly sockets: Socket[] = [];
  private input: Input | undefined;
  private inward: Socket | undefined;
  private reader: PipeReader | undefined;
  private writer: PipeWriter | undefined;
  private received = 0;
  private delivery: Delivery | undefined;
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
    const count = this.reader ? this.reader.receive(into, start, end) : 0;
    if (count > 0) this.received += count;
    return count;
  }

  transmit(packets: Burst<PacketHandle>, start: number, end: number): number {
    if (this.failure) throw this.failure;
    if (!this.writer) return 0;
    // If it throws, it may have taken any of them.
    let count = end - start;
    try {
      count = this.writer.transmit(packets, start, end);
      return count;
    } finally {
      this.delivery!.noteSent(count);
    }
  }

  flush(): void {
    if (this.ending || !this.writer) return;
    this.writer.flush();
    this.delivery!.noteFlush();
  }

  ready(direction: Direction): Promise<void> {
    return (direction === "receive" ? this.reader : this.writer)?.ready() ?? this.connecting;
  }

  /** Waits for the other end even if nothing was sent, since that would otherwise wait for ever. */
  endTransmit(): Promise<void> {
    return (this.ending ??= (async () => {
      if (!this.writer) await abortable(this.connecting, this.context.signal);
      if (this.failure) throw this.failure;
      const delivery = this.delivery!;
      await delivery.prepareEnd();
      try {
        await this.writer!.close();
      } catch (error) {
        const hasReaderGone = error instanceof RingwayError && error.code === "ERR_BROKEN_PIPE";
        if (!hasReaderGone || !delivery.isComplete) throw error;
      }
    })());
  }

  async close(): Promise<void> {
    try {
      // First, or two ends that both have more to send would wait for each other.
      if (this.inward) closeWithReceipt(this.inward, this.received);
      if (this.context.transmit) await this.endTransmit();
    } finally {
      this.closing.abort();
      await this.connecting;
      this.input?.close();
      for (const socket of this.sockets) socket.destroy();
    }
  }

  private readFrom(socket: Socket): Input {
    const { name, pool } = this.context;
    this.input?.close();
    return (this.input = new Input(
      name,
      pool.arena,
      new PipeSource(
        socket,
        () => {},
        (error) => peerLost(name, error),
      ),
    ));
  }

  private async greet(first: Socket): Promise<void> {
    const { name, pool, receive, transmit } = this.context;
    const { arena } = pool;
    const token = randomBytes(Hello.Size - Hello.Token);
    token.writeInt32LE(KNOWS_OFFLOADS);
    this.sockets.push(first);
    let input = this.readFrom(first);
    first.write(
      Buffer.concat([
        new Uint8Array(Int32Array.of(MAGIC, VERSION, (receive ? 1 : 0) | (transmit ? 2 : 0)).buffer),
        token,
      ]),
    );
    if (!(await input.waitFor(Hello.Size, this.closing.signal))) throw peerLost(name);
    const hello = Buffer.from(arena.bytes.slice(input.at, (input.at += Hello.Size)));
    checkHello(this.context, hello);
    let [inward, outward] = [first, first];
    if (receive && transmit) {
      const [lower] = [token, hello.subarray(Hello.Token)].sort(Buffer.compare);
      const second = await this.meetAgain(first, `~${lower.toString("hex")}`);
      if (lower === token) outward = second;
      else input = this.readFrom((inward = second));
    }
    this.closing.signal.throwIfAborted();
    if (receive) [this.inward, this.reader] = [inward, new PipeReader(input, pool)];
    if (!transmit) return;
    this.delivery = new Delivery(outward);
    this.writer = new PipeWriter(
      new Output(name, arena, { stream: outward, close() {} }, false),
      this.context,
    );
    this.writer.sendsOffloads = hello.readInt32LE(Hello.Token) === KNOWS_OFFLOADS;
  }

  private async meetAgain(first: Socket, name: string): Promise<Socket> {
    const givingUp = new AbortController();
    const giveUp = (): void => givingUp.abort(peerLost(this.context.name));
    const giveUpSoon = (): unknown => realTime.setTimeout(giveUp, SECOND_SOCKET_MS).unref();
    this.closing.signal.addEventListener("abort", giveUp);
    if (first.destroyed) giveUpSoon();
    else first.once("close", giveUpSoon);
    const second = await meet(this.context.name, name, givingUp.signal);
    this.sockets.push(second);
    return second;
  }
}

// The ports through which the calling thread feeds and drains a pipeline.
import { Packet } from "../../packet/index.js";
import {
  definePort,
  END_OF_INPUT,
  type PortContext,
  type PortDefinition,
  type PortDriver,
} from "../../pktio/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { type Burst, invalidArgument, isPromise } from "../../shm/index.js";

/** A frame to feed to a pipeline. Its bytes are copied before the next one is asked for. */
export type Frame =
  | Uint8Array
  | {
      data: Uint8Array;
      timestamp?: bigint;
      wireLength?: number;
      linkType?: number;
      interface?: number;
      mark?: number;
    };

export type Frames = Iterable<Frame> | AsyncIterable<Frame>;

/** Borrows each packet until it returns, or until the promise it returns settles. The packet is then freed. */
export type PacketConsumer = (packet: Packet) => unknown;

const READ_AHEAD = 256;

export function feedPort(frames: Frames): PortDefinition {
  return definePort((context) => new Feed(frames, context));
}

export function drainPort(consumer: PacketConsumer): PortDefinition {
  return definePort((context) => new Drain(consumer, context));
}

class Feed implements PortDriver {
  private readonly iterator: Iterator<Frame> | AsyncIterator<Frame>;
  private readonly packet: Packet;
  private readonly queue: PacketHandle[] = [];
  /** A frame for which the pool has had no packet yet. */
  private held: Frame | undefined;
  private pulling: Promise<void> | undefined;
  private finished = false;
  private closed = false;
  private failure: { error: unknown } | undefined;

  constructor(
    frames: Frames,
    private readonly context: PortContext,
  ) {
    this.iterator =
      Symbol.asyncIterator in frames ? frames[Symbol.asyncIterator]() : frames[Symbol.iterator]();
    this.packet = new Packet(context.pool.arena);
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    this.pull();
    const taken = this.queue.splice(0, end - start);
    into.set(taken, start);
    if (taken.length > 0) return taken.length;
    if (this.failure) throw this.failure.error;
    return this.finished && !this.held ? END_OF_INPUT : 0;
  }

  async ready(): Promise<void> {
    await this.pulling;
  }

  stop(): void {
    if (this.finished) return;
    this.finished = true;
    // An async generator ends only after its pending step, which may never come, so this is not awaited.
    void (async () => this.iterator.return?.())().catch(() => {});
  }

  close(): void {
    this.stop();
    this.closed = true;
    const left = this.queue.length + (this.held ? 1 : 0);
    if (left > 0) this.context.drop("aborted", left);
    for (const handle of this.queue.splice(0)) this.context.pool.free(handle);
  }

  private pull(): void {
    try {
      while (!this.closed && !this.failure && this.queue.length < READ_AHEAD) {
        if (this.held && !this.store(this.held)) return;
        if (this.finished || this.pulling) return;
        const step = this.iterator.next();
        if (isPromise(step)) this.pulling = this.await(step);
        else this.accept(step);
      }
    } catch (error) {
      this.failure = { error };
    }
  }

  private async await(step: Promise<IteratorResult<Frame>>): Promise<void> {
    try {
      this.accept(await step);
    } catch (error) {
      this.failure = { error };
    }
    this.pulling = undefined;
    this.pull();
  }

  private accept(step: IteratorResult<Frame>): void {
    if (step.done) this.finished = true;
    else if (step.value instanceof Uint8Array || step.value?.data instanceof Uint8Array)
      this.held = step.value;
    else
      throw invalidArgument(
        this.context.name,
        "a frame",
        "a Uint8Array, or an object with one as data",
        step.value,
      );
  }

  private store(frame: Frame): boolean {
    const { data, ...metadata } = frame instanceof Uint8Array ? { data: frame } : frame;
    const handle = this.context.pool.alloc(data.length);
    if (handle === undefined) return false;
    const packet = this.packet.bind(handle);
    try {
      packet.copyIn(0, data);
      if (metadata.timestamp !== undefined) packet.timestamp = metadata.timestamp;
      for (const key of ["wireLength", "linkType", "interface", "mark"] as const)
        packet[key] = metadata[key] ?? packet[key];
    } catch (error) {
      packet.free();
      throw error;
    }
    this.queue.push(handle);
    this.held = undefined;
    return true;
  }
}

/** Takes a packet only once the consumer is done with it, so a slow consumer is back-pressure. */
class Drain implements PortDriver {
  private readonly packet: Packet;
  private consuming: Promise<void> | undefined;
  /** Leading packets of the next offer that the consumer has already had. */
  private consumed = 0;
  private closed = false;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly consumer: PacketConsumer,
    private readonly context: PortContext,
  ) {
    this.packet = new Packet(context.pool.arena);
  }

  transmit(packets: Burst<PacketHandle>, start: number, end: number): number {
    if (!this.consuming && this.consumed === 0 && !this.failure) {
      let settled = false;
      const consuming = this.consume(packets, start, end, () => (settled = true));
      if (!settled) this.consuming = consuming;
    }
    const count = this.consumed;
    if (count === 0 && this.failure) throw this.failure.error;
    this.context.pool.freeBurst(packets, start, start + count);
    this.consumed = 0;
    return count;
  }

  async ready(): Promise<void> {
    await this.consuming;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.consuming;
  }

  /** Runs to its end at once unless the consumer returns a promise. */
  private async consume(
    packets: Burst<PacketHandle>,
    start: number,
    end: number,
    onEnd: () => void,
  ): Promise<void> {
    try {
      for (let at = start; at < end && !this.closed; at++) {
        const result = this.consumer(this.packet.bind(packets[at]));
        if (isPromise(result)) await result;
        this.consumed++;
      }
    } catch (error) {
      this.failure = { error };
    }
    this.consuming = undefined;
    onEnd();
  }
}

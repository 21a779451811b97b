// The port through which the calling thread feeds a pipeline.
import { Packet } from "../../packet/index.js";
import {
  definePort,
  END_OF_INPUT,
  type PortContext,
  type PortDefinition,
  type PortDriver,
} from "../../pktio/index.js";
import type { EventPool, PacketHandle } from "../../pool/index.js";
import { encodeObject, type Fields, type RecordInput, type RecordType } from "../../record/index.js";
import { type Burst, invalidArgument, isPromise, RingwayError } from "../../shm/index.js";
import { MessageSupply } from "../../stage/index.js";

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

/** Frames that the calling thread feeds to a pipeline with `from`. */
export type Frames = Iterable<Frame> | AsyncIterable<Frame>;

/** Plain objects to feed to a pipeline, as messages of a record. A Node stream in object mode is one such. */
export type Objects<F extends Fields> = Iterable<RecordInput<F>> | AsyncIterable<RecordInput<F>>;

/** Hears of an object that does not fit its record. */
export type OnInvalid = (error: RingwayError, object: unknown) => void;

/** Makes an event of a value. It gives `undefined` if the pool is exhausted, and `null` if it has dropped the value. `number` counts from 1. */
type Store = (value: unknown, number: number) => number | undefined | null;

const READ_AHEAD = 256;

type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** Asks an async iterator for its first value at once, and gives that later. */
function primed(iterator: AsyncIterator<unknown>): AsyncIterator<unknown> {
  let first: Promise<IteratorResult<unknown>> | undefined = (async () => iterator.next())();
  first.catch(() => {});
  return {
    next() {
      const step = first ?? iterator.next();
      first = undefined;
      return step;
    },
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
  };
}

/**
 * Some async iterables, such as Node's `readline`, lose whatever comes before they are first asked. So that happens as the run
 * starts, and not once its threads have.
 */
function definePrimed(
  values: Iterable<unknown> | AsyncIterable<unknown>,
  open: (iterator: AnyIterator, context: PortContext) => PortDriver,
): PortDefinition {
  if (!(Symbol.asyncIterator in values))
    return definePort((context) => open(values[Symbol.iterator](), context));
  /** One for each run that has started and not opened the port. */
  const waiting: AsyncIterator<unknown>[] = [];
  return {
    ...definePort((context) => open(waiting.shift()!, context)),
    beforeRun: () => void waiting.push(primed(values[Symbol.asyncIterator]())),
    afterFailure: () => void waiting.shift()?.return!().catch(() => {}),
  };
}

export function feedPort(frames: Frames): PortDefinition {
  return definePrimed(
    frames,
    (iterator, context) => new Feed(iterator, context, context.pool, storeFrames(context)),
  );
}

export function objectFeedPort<F extends Fields>(
  objects: Objects<F>,
  record: RecordType<F>,
  onInvalid?: OnInvalid,
): PortDefinition {
  return definePrimed(objects, (iterator, context) => {
    const messages = new MessageSupply(context.run!.messages);
    return new Feed(iterator, context, messages.pool, (object, number) => {
      try {
        return messages.fill(encodeObject(record.layout, object));
      } catch (error) {
        if (!(error instanceof RingwayError)) throw error;
        const numbered = new RingwayError(error.code, context.name, `object ${number}: ${error.reason}`);
        if (!onInvalid) throw numbered;
        onInvalid(numbered, object);
        context.drop("invalid");
        return null;
      }
    });
  });
}

/** A function that makes a packet of a `Frame`. */
export function storeFrames({
  name,
  pool,
}: Pick<PortContext, "name" | "pool">): (frame: unknown) => PacketHandle | undefined {
  const packet = new Packet(pool.arena);
  return (value) => {
    const frame = value as Frame;
    if (!(frame instanceof Uint8Array || frame?.data instanceof Uint8Array))
      throw invalidArgument(
        name,
        "a frame",
        "a Uint8Array, or an object with one as data (other objects need { record })",
        frame,
      );
    const { data, ...metadata } = frame instanceof Uint8Array ? { data: frame } : frame;
    const handle = pool.alloc(data.length);
    if (handle === undefined) return undefined;
    packet.bind(handle);
    try {
      packet.copyIn(0, data);
      if (metadata.timestamp !== undefined) packet.timestamp = metadata.timestamp;
      for (const key of ["wireLength", "linkType", "interface", "mark"] as const)
        packet[key] = metadata[key] ?? packet[key];
    } catch (error) {
      packet.free();
      throw error;
    }
    return handle;
  };
}

class Feed implements PortDriver {
  private readonly queue: PacketHandle[] = [];
  /** A value for which the pool has had no room yet. */
  private held: { value: unknown } | undefined;
  private stored = 0;
  private pulling: Promise<void> | undefined;
  private finished = false;
  private closed = false;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly iterator: AnyIterator,
    private readonly context: PortContext,
    readonly allocatesIn: EventPool,
    private readonly store: Store,
  ) {}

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
      // Dropped values fill no queue, so the turns are counted too, or an endless run of them would hold the thread.
      for (let turns = 0; turns <= READ_AHEAD; turns++) {
        if (this.closed || this.failure || this.queue.length >= READ_AHEAD) return;
        if (this.held && !this.storeHeld()) return;
        if (this.finished || this.pulling) return;
        const step = this.iterator.next();
        if (isPromise(step)) this.pulling = this.await(step);
        else this.accept(step);
      }
    } catch (error) {
      this.failure = { error };
    }
  }

  private async await(step: Promise<IteratorResult<unknown>>): Promise<void> {
    try {
      this.accept(await step);
    } catch (error) {
      this.failure = { error };
    }
    this.pulling = undefined;
    this.pull();
  }

  private accept(step: IteratorResult<unknown>): void {
    if (step.done) this.finished = true;
    else this.held = step;
  }

  private storeHeld(): boolean {
    const { value } = this.held!;
    // A value that does not fit is the error, and no drop.
    this.held = undefined;
    const handle = this.store(value, this.stored + 1);
    if (handle === undefined) {
      this.held = { value };
      return false;
    }
    if (handle !== null) this.queue.push(handle as PacketHandle);
    this.stored++;
    return true;
  }
}

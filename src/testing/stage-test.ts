// One stage alone on the calling thread, with a clock that its test moves.
import { Packet } from "../packet/index.js";
import { type Frame, storeFrames } from "../pipeline/index.js";
import {
  isPacket,
  type MessageHandle,
  type MessagePool,
  type PacketHandle,
  type PacketPool,
  type PacketPoolOptions,
} from "../pool/index.js";
import { encodeObject } from "../record/index.js";
import {
  Arena,
  checkInteger,
  checkOptions,
  invalidArgument,
  isOwned,
  isPromise,
  ownedEvent,
  RingwayError,
} from "../shm/index.js";
import {
  createMessagePool,
  type Emits,
  handleOf,
  loadDefinition,
  locate,
  MAIN_OUTPUT,
  MessageSupply,
  type ModuleUrl,
  type Settings,
  type SiteOutput,
  type StageDefinition,
  StageInstance,
  type StageSite,
} from "../stage/index.js";
import { Copier, createPackets, frameOf } from "./copies.js";

/** The settings of `testStage`, besides the stage's own `options`. */
export interface TestOptions {
  /** Which of how many workers the stage takes itself for; the first of one by default. */
  worker?: number;
  workers?: number;
  /** Seeds `random`; 1 by default. */
  seed?: number;
  /** Parameters of the packet pool, such as a `userArea`. */
  pool?: Partial<PacketPoolOptions>;
}

/** What a stage has sent on one output, in order. These are copies, which stay good after the test's end. */
export interface SentEvents {
  readonly sent: Packet[];
  /** As plain objects. */
  readonly messages: Record<string, unknown>[];
}

/** A packet or message that a stage under test has dropped. */
export interface Dropped {
  reason: string;
  /** A copy of the packet, or the message as a plain object. */
  event: Packet | Record<string, unknown>;
}

const MESSAGES = 8192;

/** A stage under test. `sent` and `messages` are those of its `out`. */
export class StageTest<Options = undefined, Result = unknown, Emitted = unknown> implements SentEvents {
  /** Copies of the packets that the stage has sent to `out`, in order. */
  readonly sent: Packet[] = [];
  readonly messages: Record<string, unknown>[] = [];
  /** What it has dropped, with the reasons. */
  readonly dropped: Dropped[] = [];
  /** The values that it has emitted. */
  readonly emitted: Emitted[] = [];
  /** The lines that it has logged. */
  readonly logs: string[] = [];
  private time = 0;
  private isFinished = false;
  private hasEnded = false;
  private options: unknown;
  private readonly outcomes = new Map<string, SentEvents>([[MAIN_OUTPUT, this]]);
  private readonly counts = new Map<string, Float64Array>();
  private readonly open = new Set<Promise<unknown>>();
  private readonly arena = Arena.create({ size: 2 ** 30 });
  private readonly pool: PacketPool;
  private messagePool: MessagePool | undefined;
  private readonly supply = new MessageSupply(
    () => (this.messagePool = createMessagePool(this.arena, "messages", { num: MESSAGES, cacheThreads: 1 })),
  );
  private readonly copier: Copier;
  /** @internal */
  readonly stage: StageInstance;

  /** @internal */
  constructor(
    definition: StageDefinition<unknown, unknown>,
    private readonly name: string,
    settings: TestOptions & { options?: unknown },
  ) {
    // No other thread has it, so it can go with the test.
    this.arena.letGo();
    this.options = settings.options;
    this.pool = createPackets(this.arena, "packets", settings.pool);
    this.copier = new Copier(this.arena, name);
    this.stage = new StageInstance(definition, this.site(settings));
  }

  /** The stage's clock, in nanoseconds from 0. */
  get now(): number {
    return this.time;
  }

  /** Whether it has called `finish()`. */
  get finished(): boolean {
    return this.isFinished;
  }

  /** The stage's counters as they stand, by name. */
  get counters(): Record<string, number> {
    return Object.fromEntries([...this.counts].map(([name, [count]]) => [name, count]));
  }

  /** How many packets and messages it has now, having neither sent nor freed them. */
  get held(): number {
    return this.pool.stats().inUse + (this.messagePool?.stats().inUse ?? 0);
  }

  /** What it has sent on another output, which it must have asked for. */
  output(name: string): SentEvents {
    const outcome = this.outcomes.get(name);
    if (outcome) return outcome;
    throw invalidArgument(this.name, "an output", `one of ${[...this.outcomes.keys()].join(", ")}`, name);
  }

  /**
   * Gives it copies of frames or packets, or if it has a record, plain objects as messages. An async handler is awaited
   * before the next is given.
   */
  async give(...inputs: (Frame | Packet | object)[]): Promise<void> {
    for (const input of inputs) {
      const stage = this.checkRunning();
      const event = this.eventOf(input);
      try {
        const call = stage.handle(event);
        if (isPromise(call)) await this.track(call);
      } catch (error) {
        // As in a pipeline, the event of a handler that fails is no leak.
        if (isOwned(this.arena, event)) this.pool.free(event as PacketHandle);
        throw error;
      }
    }
  }

  /** Calls a source's `generate` so many times, or until it has finished. */
  async generate(times = 1): Promise<void> {
    const { handlers } = this.checkRunning();
    if (!handlers.generate)
      throw new RingwayError("ERR_INVALID_STATE", this.name, "has no generate() handler");
    for (let done = 0; done < times && !this.isFinished; done++) {
      const call = handlers.generate();
      if (isPromise(call)) await this.track(call);
    }
  }

  /** Moves its clock on. Each timer on the way expires at its own time. */
  advance(nanoseconds: number): void {
    const { events, handlers } = this.checkRunning();
    if (!(nanoseconds >= 0 && nanoseconds < Infinity))
      throw invalidArgument(this.name, "nanoseconds", "0 or more", nanoseconds);
    const end = this.time + nanoseconds;
    for (let due; (due = events.nextDeadlineNs) <= end;) {
      this.time = Math.max(this.time, due);
      while (events.expire(handlers) > 0);
    }
    this.time = end;
  }

  /** As a run's `configure`. If the handler throws, it gets the former options again, and this throws its error. */
  configure(changes: Partial<Options>): void {
    const stage = this.checkRunning();
    if (!stage.handlers.configure)
      throw new RingwayError("ERR_INVALID_STATE", this.name, "has no configure() handler");
    const changed = { ...(this.options as object), ...changes };
    try {
      stage.configure(changed);
    } catch (error) {
      stage.configure({ ...(this.options as object) });
      throw error;
    }
    this.options = changed;
  }

  /** Ends its input, closes it, and resolves to what its `end()` has returned. It rejects if the stage has leaked. */
  async end(): Promise<Result> {
    const stage = this.checkRunning();
    let result;
    try {
      await Promise.all(this.open);
      result = await stage.handlers.end?.();
    } finally {
      this.hasEnded = true;
      await stage.close();
    }
    const { held } = this;
    if (held === 0) return result as Result;
    throw new RingwayError(
      "ERR_IN_USE",
      this.name,
      `has leaked ${held} of its packets or messages; send or free each`,
    );
  }

  private checkRunning(): StageInstance {
    if (!this.hasEnded) return this.stage;
    throw new RingwayError("ERR_CLOSED", this.name, "has ended");
  }

  private async track(call: Promise<unknown>): Promise<void> {
    this.open.add(call);
    try {
      await call;
    } finally {
      this.open.delete(call);
    }
  }

  private eventOf(input: Frame | Packet | object): PacketHandle | MessageHandle {
    const { record } = this.stage;
    const isMessage = record !== undefined && !(input instanceof Uint8Array || input instanceof Packet);
    const handle = isMessage
      ? this.supply.fill(encodeObject(record.layout, input))
      : storeFrames({ name: this.name, pool: this.pool })(input instanceof Packet ? frameOf(input) : input);
    return handle ?? this.refuseMore();
  }

  private refuseMore(): never {
    throw new RingwayError(
      "ERR_STALLED",
      this.name,
      "holds all of the pool; send or free every packet and message",
    );
  }

  private copyOf(handle: PacketHandle): Dropped["event"] {
    ownedEvent(this.arena, handle, this.name);
    return isPacket(this.arena, handle)
      ? this.copier.packet(handle)
      : this.copier.message(handle as number as MessageHandle);
  }

  private outputTo(outcome: SentEvents): SiteOutput {
    const send: SiteOutput["send"] = (event) => {
      this.checkRunning();
      const copy = this.copyOf(handleOf(event));
      if (copy instanceof Packet) outcome.sent.push(copy);
      else outcome.messages.push(copy);
    };
    return { send, write: (encoded) => send(this.supply.fill(encoded) ?? this.refuseMore()) };
  }

  private site({ worker = 0, workers = 1, seed = 1 }: TestOptions): StageSite {
    const { name } = this;
    checkInteger(name, "workers", workers, 1, 1024);
    return {
      name,
      worker: checkInteger(name, "worker", worker, 0, workers - 1),
      workers,
      options: this.options,
      pool: this.pool,
      messages: this.supply,
      seed: checkInteger(name, "seed", seed, 0, 2 ** 32 - 1),
      outputs: new Map(),
      addOutput: (output) => {
        if (!this.outcomes.has(output)) this.outcomes.set(output, { sent: [], messages: [] });
        return this.outputTo(this.outcomes.get(output)!);
      },
      outputsHint: "",
      prefix: "stage",
      virtualClock: () => this.time,
      finish: () => void (this.isFinished = true),
      drop: (handle, reason) => void this.dropped.push({ reason, event: this.copyOf(handle) }),
      log: (message) => void this.logs.push(message),
      emit: (value) => void (this.checkRunning() && this.emitted.push(structuredClone(value) as Emitted)),
      counter: (counter) => [this.counts.set(counter, new Float64Array(1)).get(counter)!, 0],
    };
  }
}

/** Sets a stage up alone, to be given packets or messages, and time. */
export async function testStage<Options = undefined, Result = unknown, Emitted = unknown>(
  stage:
    | (StageDefinition<Options, Result> & Emits<Emitted>)
    | ModuleUrl<StageDefinition<Options, Result> & Emits<Emitted>>,
  ...[settings]: Settings<TestOptions, NoInfer<Options>>
): Promise<StageTest<Options, Result, Emitted>> {
  const { target, name } = locate("stage", stage);
  checkOptions(name, settings ?? {}, ["options", "worker", "workers", "seed", "pool"]);
  const definition = await loadDefinition<StageDefinition<unknown, unknown>>(
    { kind: "stage", name, target },
    "setUpStage",
  );
  const test = new StageTest<Options, Result, Emitted>(definition, name, settings ?? {});
  await test.stage.setUp();
  return test;
}

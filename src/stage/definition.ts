// What a stage's author sees.
import type { Packet, PacketColumns } from "../packet/index.js";
import type { MessageHandle, PacketHandle, PacketPool } from "../pool/index.js";
import type { Fields, Message, MessageView, RecordInput, RecordType, TypedMessage } from "../record/index.js";
import type { Queue } from "../sched/index.js";
import { type Arena, invalidArgument } from "../shm/index.js";
import type { Timeout, TimerHandle } from "../timer/index.js";
import type { HistogramSummary } from "./histogram.js";
import type { Recorder } from "./measurements.js";
import type { SeriesSummary } from "./series.js";

/** Where a stage sends packets: to the next step, or to a branch. */
export interface Output {
  /** Gives a packet away. It never fails: when the next stage is behind, this one is not called for a while. */
  send(packet: Packet | PacketHandle): void;
}

/** A packet or a message, as a view or a handle. */
export type Sendable = Packet | PacketHandle | Message | TypedMessage | MessageHandle;

/** An output as a stage gets it. It takes messages too. */
export interface EventOutput extends Output {
  send(event: Sendable): void;
  /** Sends a new message with an object's values. It never fails for want of room: the message waits, and the stage with it. */
  write<F extends Fields>(record: RecordType<F>, object: RecordInput<NoInfer<F>>): void;
}

/** The packets that have come together, in order. It is good only until the handler returns. */
export interface PacketBurst {
  /** From 1 to 256. */
  readonly length: number;
  /** The packet at an index. Each index has a view of its own, whose `owned` is false once the packet is sent or freed. */
  at(index: number): Packet;
  /** Copies a field of every packet to each of the arrays given. It is faster than reading them through `at`. */
  gather(into: PacketColumns): void;
  /** Sends, in order, every packet that has not been sent or freed. That includes any whose handle the stage has kept. */
  sendRest(output: Output): void;
  /** As `sendRest`, but frees them. */
  freeRest(): void;
}

/** Messages of one record, in order. `View` is their view. */
export interface MessageBurst<View> {
  /** From 1 to 256. */
  readonly length: number;
  /** The message at an index. The burst has one view, which the next call points at another. */
  at(index: number): View;
  /** Sends, in order, every message that has not been sent or freed. That includes any whose handle the stage has kept. */
  sendRest(output: EventOutput): void;
  /** As `sendRest`, but frees them. */
  freeRest(): void;
}

/** A worker's own timers, which call its `timeout` handler. Times are in nanoseconds, rounded up to a tick. */
export interface StageTimers {
  /** A timer whose timeouts tell `value`, or `undefined` if the stage has its capacity of them. */
  alloc(value?: number): TimerHandle | undefined;
  /** Starts a timer, or starts it again. */
  set(timer: TimerHandle, delayNs: number): void;
  /** As `set`, for a time on the clock of `now()`. One that has passed means as soon as possible. */
  setAt(timer: TimerHandle, timeNs: number): void;
  /** Expires every `periodNs` from now, without drift. */
  setPeriodic(timer: TimerHandle, periodNs: number): void;
  /** The handler is not called for it after this, even if it was due. */
  cancel(timer: TimerHandle): void;
  /** Cancels a timer and gives it back, so that `alloc` can use it again. */
  free(timer: TimerHandle): void;
}

/** The last argument of `defineStage`, `defineFilter` and `defineMap`. */
export interface StageSettings {
  /**
   * For each worker: 4096 timers with ticks of 1000 ns by default. The longest delay is 2^37 ticks.
   * A virtual clock has no longest delay, and no ticks unless `resolutionNs` is given.
   */
  timers?: { capacity?: number; resolutionNs?: number };
  /** Lets `packet` and `message` be async, with up to this many calls open on each worker. Each call has a view of its own. */
  concurrency?: number;
  /**
   * What the stage's state needs if there are several workers. A pipeline that does not give it that fails as it starts.
   * `"flow"`: `order: "flow"` or a `key`. `"key"`: a `key`. `"one worker"`: there cannot be several. `"nothing"`: any share
   * of the input will do, which silences the warning about a flow table whose flows are parted.
   */
  needs?: "flow" | "key" | "one worker" | "nothing";
}

/** The core of what a set-up function is given. `SetUpContext` has all of it. */
export interface StageContext<Options = undefined> {
  /** The stage's name, as in the report. */
  readonly name: string;
  /** Which of the stage's `workers` this is, from 0. */
  readonly worker: number;
  /** How many instances of the stage there are, each with a state of its own. */
  readonly workers: number;
  /** The `options` with which the stage was added. A worker thread gets a clone. */
  readonly options: Options;
  /** The run's shared memory, in which named objects are found. */
  readonly arena: Arena;
  /** The pipeline's packet pool. */
  readonly pool: PacketPool;
  /** Leads to the next step. If there is none, what is sent is dropped as "unconnected". */
  readonly out: Output;
  /** The output that leads to the branch of this name. Get it once, while setting up. */
  output(name: string): Output;
  /** Frees a packet, and counts it under `reason` in the report. */
  drop(packet: Packet | PacketHandle, reason: string): void;
  /** Formats like `console.log`, which lags in a busy worker, and passes the line to the pipeline's `onLog`. */
  log(...values: unknown[]): void;
  /** Nanoseconds on the monotonic clock, or on a simulation's. */
  now(): number;
  /** From 0 up to 1. The sequence depends only on the run's seed, the stage's name and the worker. */
  random(): number;
  /** This worker's timers, which call its `timeout` handler. */
  readonly timers: StageTimers;
  /** Has the handlers called for the events of a plain queue too. Not in a simulation. */
  listen(queue: Queue): void;
}

/** A count of a stage's own. */
export interface StageCounter {
  /** Adds 1, or an amount that is not negative. */
  add(amount?: number): void;
}

/** What can change of a simulation's link during a run. What is left out stays as it was. */
export interface SimulationLinkState {
  bitsPerSecond?: number;
  delayNs?: number;
  loss?: number;
  /** A link that is down drops what waits and what it is given. What it has begun to send still arrives. */
  up?: boolean;
}

/** All that `defineStage` gives a set-up function. `Emitted` is the type of what the stage emits. */
export interface SetUpContext<Options = undefined, Emitted = unknown> extends StageContext<Options> {
  readonly out: EventOutput;
  output(name: string): EventOutput;
  drop(event: Sendable, reason: string): void;
  /**
   * A new message whose fields are 0 or empty, or `undefined` if the pool is exhausted. The next call for the same record
   * reuses the view, unless the stage has `concurrency`. Its variable fields can take `room` bytes; about 2000 by default.
   */
  alloc<F extends Fields>(record: RecordType<F>, room?: number): MessageView<F> | undefined;
  /**
   * As `alloc`, for up to `most` messages at once, which is faster: 256 at most, and fewer if the pool runs short. Send or
   * free each. The next call for the same record reuses the burst, so a stage with `concurrency` cannot have one.
   */
  allocBurst<F extends Fields>(record: RecordType<F>, most: number): MessageBurst<MessageView<F>> | undefined;
  /** Gives a copy of a value to the caller's `onEmit` or `emitted()`. A slow caller holds the stage back. */
  emit(value: Emitted): void;
  /** Declares a count that shows in the report, in snapshots and in Prometheus. A stage can have 31. */
  counter(name: string): StageCounter;
  /** Declares a distribution of values. A simulation reports it; elsewhere, return its `summary()` from `end()`. */
  histogram(name: string): Recorder<HistogramSummary>;
  /** As `histogram`, for a value over the time of `now()`. */
  series(name: string): Recorder<SeriesSummary>;
  /** In a simulation: changes the link of that name, such as `"a>b"`, from now on. */
  changeLink(name: string, change: SimulationLinkState): void;
  /** For a stage that is a source: ends its input. */
  finish(): void;
  /** Aborts when the stage's open calls are no longer wanted. Pass it to `fetch` and the like. */
  readonly signal: AbortSignal;
}

/** The core of what a set-up function returns. `SetUpHandlers` has all the handlers. */
export interface StageHandlers<Result = void> {
  /**
   * Does a bounded piece of work, and sends or frees the packet. Without `concurrency` it must not be async, since
   * the view shows the next packet once it returns. To keep a packet for later, keep its `handle`.
   */
  packet?(packet: Packet): void;
  /** In place of `packet`: takes all the packets that have come, so that their cache misses can overlap. Send or free each. */
  packetBurst?(burst: PacketBurst): void;
  /** The timeout is freed afterwards, or re-armed if it is one of `timers`' periodic ones, unless the handler gave it away. */
  timeout?(timeout: Timeout): void;
  /** Gets messages, from the step before or a queue that the stage listens to, and buffers, which have no sender. Free each, or pass it on. */
  message?(message: Message): void;
  /** Runs when the input has ended. It may still send. Its result, cloned, goes in the report. */
  end?(): Result | Promise<Result>;
  /** Runs last, however the run ends. Free what the stage still holds here. */
  close?(): void | Promise<void>;
}

/** All the handlers that a set-up function can return. `Input` is the view of its messages. */
export interface SetUpHandlers<Options = undefined, Result = void, Input = Message> extends Omit<
  StageHandlers<Result>,
  "message"
> {
  /** Gets messages, from the step before or a queue that the stage listens to. Send or free each. */
  message?(message: Input): void;
  /** In place of `message`, in a stage that has a record: takes all that have come, which is faster. The burst is good until it returns. */
  messageBurst?(burst: MessageBurst<Input>): void;
  /**
   * For a stage that is a source: called again and again while its outputs have room, until it calls `finish()`. It may be
   * async. It may also be a generator function, which is held back at each `yield`, and ends the input by returning.
   */
  generate?(): void | Promise<void> | Iterator<unknown> | AsyncIterator<unknown>;
  /**
   * Gets the stage's options, with all changes so far, whenever the caller uses the run's `configure`. It cannot be async.
   * By throwing it refuses them: the caller gets the error, and every worker then gets the former options again.
   */
  configure?(options: Options): void;
}

/** A stage, as `defineStage` returns it. */
export interface StageDefinition<Options = undefined, Result = void> {
  /** The function that was given to `defineStage`. */
  readonly setUpStage: (
    context: StageContext<Options>,
  ) => StageHandlers<Result> | Promise<StageHandlers<Result>>;
  readonly settings?: StageSettings;
  /** The record of the messages that it takes, if it has one. */
  readonly record?: RecordType;
}

declare const emitted: unique symbol;

/** Carries the type of what a stage emits to the builder. It does not exist at run time. */
export interface Emits<Emitted> {
  readonly [emitted]?: Emitted;
}

/** A stage's definition, with the type of what it emits if it has declared one. */
export type Defined<Options, Result, Emitted> = unknown extends Emitted
  ? StageDefinition<Options, Result>
  : StageDefinition<Options, Result> & Emits<Emitted>;

export type SetUp<Options, Result, Emitted, Input> = (
  context: SetUpContext<Options, Emitted>,
) => SetUpHandlers<NoInfer<Options>, Result, Input> | Promise<SetUpHandlers<NoInfer<Options>, Result, Input>>;

/** Defines a stage that takes the messages of a record. Its `message` handler gets a view with the record's fields. */
export function defineStage<F extends Fields, Options = undefined, Result = unknown, Emitted = unknown>(
  record: RecordType<F>,
  setUp: SetUp<Options, Result, Emitted, MessageView<F>>,
  settings?: StageSettings,
): Defined<Options, Result, Emitted>;
/** Defines a stage. `setUp` runs once for each worker. Make the result a module's default export. */
export function defineStage<Options = undefined, Result = unknown, Emitted = unknown>(
  setUp: SetUp<Options, Result, Emitted, Message>,
  settings?: StageSettings,
): Defined<Options, Result, Emitted>;
/** Defines a stage whose handlers are an object that has a `generate` or `configure` for some other purpose. */
export function defineStage<Options = undefined, Result = unknown>(
  setUp: (context: SetUpContext<Options>) => StageHandlers<Result> | Promise<StageHandlers<Result>>,
  settings?: StageSettings,
): StageDefinition<Options, Result>;
/** Defines a stage whose set-up function is typed with `StageContext` and `StageHandlers`. */
export function defineStage<Options = undefined, Result = unknown>(
  setUp: StageDefinition<Options, Result>["setUpStage"],
  settings?: StageSettings,
): StageDefinition<Options, Result>;
export function defineStage(...parameters: unknown[]): object {
  const [record, setUp, settings = {}] = withRecord(parameters);
  if (typeof setUp !== "function")
    throw invalidArgument("defineStage", "the set-up", "a function that returns the handlers", setUp);
  return { setUpStage: setUp, settings, ...(record && { record }) };
}

/** The parameters of a function whose first, a record, may be left out. */
export function withRecord(parameters: unknown[]): [RecordType | undefined, ...unknown[]] {
  const hasRecord = typeof parameters[0] !== "function" && typeof parameters[1] === "function";
  return (hasRecord ? parameters : [undefined, ...parameters]) as [RecordType | undefined];
}

declare const exported: unique symbol;

/** A module's URL, together with the type of its default export. */
export interface ModuleUrl<Definition> extends URL {
  readonly [exported]?: Definition;
}

/** Lets the builder check a module's options and type its result: `moduleUrl<typeof count>("./count.js", import.meta.url)`. */
export function moduleUrl<Definition>(url: string | URL, base?: string | URL): ModuleUrl<Definition> {
  return new URL(url, base);
}

/** The settings argument, in which `options` is required if the stage or port requires it. */
export type Settings<Base, Options> = undefined extends Options
  ? [settings?: Base & { options?: Options }]
  : [settings: Base & { options: Options }];

// What a stage's author sees.
import type { Message } from "../bus/index.js";
import type { Packet } from "../packet/index.js";
import type { PacketHandle, PacketPool } from "../pool/index.js";
import type { Queue } from "../sched/index.js";
import type { Arena } from "../shm/index.js";
import type { Timeout, TimerHandle } from "../timer/index.js";

export interface Output {
  /** Gives a packet away. It never fails: when the next stage is behind, this one is not called for a while. */
  send(packet: Packet | PacketHandle): void;
}

/** The packets that have come together, in order. It is good only until the handler returns. */
export interface PacketBurst {
  /** From 1 to 256. */
  readonly length: number;
  /** The packet at an index. Each index has a view of its own, whose `owned` is false once the packet is sent or freed. */
  at(index: number): Packet;
  /** Sends, in order, every packet that has not been sent or freed. That includes any whose handle the stage has kept. */
  sendRest(output: Output): void;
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
  free(timer: TimerHandle): void;
}

export interface StageSettings {
  /** For each worker: 4096 timers with ticks of 1000 ns by default. The longest delay is 2^37 ticks. */
  timers?: { capacity?: number; resolutionNs?: number };
}

export interface StageContext<Options = undefined> {
  readonly name: string;
  /** Which of the stage's `workers` this is, from 0. */
  readonly worker: number;
  readonly workers: number;
  readonly options: Options;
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
  readonly timers: StageTimers;
  /** Has the handlers called for the events of a plain queue too. Not in a simulation. */
  listen(queue: Queue): void;
}

export interface StageHandlers<Result = void> {
  /**
   * Does a bounded piece of work, and sends or frees the packet. It must not be async, since the view
   * shows the next packet once it returns. To keep a packet for later, keep its `handle`.
   */
  packet?(packet: Packet): void;
  /** In place of `packet`: takes all the packets that have come, so that their cache misses can overlap. Send or free each. */
  packetBurst?(burst: PacketBurst): void;
  /** The timeout is freed afterwards, or re-armed if it is one of `timers`' periodic ones, unless the handler gave it away. */
  timeout?(timeout: Timeout): void;
  /** Gets the messages of a queue that the stage listens to, and its buffers, which have no sender. Free each, or pass it on. */
  message?(message: Message): void;
  /** Runs when the input has ended. It may still send. Its result, cloned, goes in the report. */
  end?(): Result | Promise<Result>;
  /** Runs last, however the run ends. Free what the stage still holds here. */
  close?(): void | Promise<void>;
}

export interface StageDefinition<Options = undefined, Result = void> {
  readonly setUpStage: (
    context: StageContext<Options>,
  ) => StageHandlers<Result> | Promise<StageHandlers<Result>>;
  readonly settings?: StageSettings;
}

/** Defines a stage. `setUp` runs once for each worker. Make the result a module's default export. */
export function defineStage<Options = undefined, Result = unknown>(
  setUp: StageDefinition<Options, Result>["setUpStage"],
  settings: StageSettings = {},
): StageDefinition<Options, Result> {
  return { setUpStage: setUp, settings };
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

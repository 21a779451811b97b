// What a stage's author sees.
import type { Packet } from "../packet/index.js";
import type { PacketHandle, PacketPool } from "../pool/index.js";
import type { Arena } from "../shm/index.js";

export interface Output {
  /** Gives a packet away. It never fails: when the next stage is behind, this one is not called for a while. */
  send(packet: Packet | PacketHandle): void;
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
}

export interface StageHandlers<Result = void> {
  /**
   * Does a bounded piece of work, and sends or frees the packet. It must not be async, since the view
   * shows the next packet once it returns. To keep a packet for later, keep its `handle`.
   */
  packet(packet: Packet): void;
  /** Runs when the input has ended. It may still send. Its result, cloned, goes in the report. */
  end?(): Result | Promise<Result>;
  /** Runs last, however the run ends. Free what the stage still holds here. */
  close?(): void | Promise<void>;
}

export interface StageDefinition<Options = undefined, Result = void> {
  readonly setUpStage: (
    context: StageContext<Options>,
  ) => StageHandlers<Result> | Promise<StageHandlers<Result>>;
}

/** Defines a stage. `setUp` runs once for each worker. Make the result a module's default export. */
export function defineStage<Options = undefined, Result = void>(
  setUp: StageDefinition<Options, Result>["setUpStage"],
): StageDefinition<Options, Result> {
  return { setUpStage: setUp };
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

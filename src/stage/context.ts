// The one context that pipelines, simulations and tests all give a stage.
import { format } from "node:util";
import { Packet } from "../packet/index.js";
import type { PacketHandle, PacketPool } from "../pool/index.js";
import { checkRecord, type Encoded, encodeObject } from "../record/index.js";
import { invalidArgument, RingwayError } from "../shm/index.js";
import { type BurstSupply, createAlloc } from "./alloc.js";
import type { BurstOutput } from "./burst.js";
import type { EventOutput, Sendable, SetUpContext, StageCounter, StageSettings } from "./definition.js";
import { LONGEST_REASON, MOST_REASONS } from "./drop-reasons.js";
import type { StageEvents } from "./events.js";
import { shorten } from "./log.js";
import { Measurements } from "./measurements.js";
import type { MessageSupply } from "./messages.js";
import { seededRandom } from "./random.js";

/** The output that leads to the next step. */
export const MAIN_OUTPUT = "out";

export interface SiteOutput extends BurstOutput {
  send(event: Sendable): void;
  /** Sends a new message. `encoded` is good only until this returns. */
  write(encoded: Encoded): void;
}

/** What the workers' shares have in common: each flow goes to one worker, each key does, or neither holds. */
export type Sharing = "flow" | "key" | "loose";

/** What differs with where a stage runs. */
export interface StageSite {
  readonly name: string;
  readonly worker: number;
  readonly workers: number;
  /** Only in a pipeline. Elsewhere no other worker takes a share of the input. */
  readonly sharing?: Sharing;
  readonly options: unknown;
  readonly pool: PacketPool;
  readonly messages: MessageSupply;
  readonly seed: number;
  /** By name, `MAIN_OUTPUT` included. */
  readonly outputs: ReadonlyMap<string, SiteOutput>;
  /** Makes an output that `outputs` lacks, where any name will do. */
  readonly addOutput?: (name: string) => SiteOutput;
  /** Tells a user who asks for another output how to add it. */
  readonly outputsHint: string;
  /** Starts the names of the shared objects behind the stage's timers. */
  readonly prefix: string;
  /** A simulation's or a capture's clock, in nanoseconds. */
  readonly virtualClock?: () => number;
  /** Only where the stage is a source. */
  readonly finish?: () => void;
  /** Only in a simulation. */
  readonly changeLink?: SetUpContext["changeLink"];
  /** Only where a report shows them. It is called once, when the stage declares its first. */
  readonly createMeasurements?: () => Measurements;
  drop(handle: PacketHandle, reason: string): void;
  log(message: string): void;
  emit(value: unknown): void;
  /** Where the count of this name is kept: an array, and an index in it. */
  counter(name: string): [Float64Array, number];
}

/** The data path moves all events alike, and calls them packets. */
export function handleOf(event: Sendable): PacketHandle {
  const handle = typeof event === "number" ? event : event.handle;
  if (handle !== undefined) return handle as PacketHandle;
  throw invalidArgument(
    "stage",
    "what is sent or dropped",
    "a packet or a message (out.write takes plain objects)",
    event,
  );
}

function createOutput(stage: string, { send, sendList, sendPack, write }: SiteOutput): EventOutput {
  const output: EventOutput = {
    send,
    write: (record, object) => write(encodeObject(checkRecord(stage, record).layout, object)),
  };
  // Not enumerable, so that a stage's own output, spread from this one with another `send`, does not inherit them.
  return Object.defineProperties(output, { sendList: { value: sendList }, sendPack: { value: sendPack } });
}

function createCounters(site: StageSite): (name: string) => StageCounter {
  const counters = new Map<string, StageCounter>();
  return (name) => {
    if (counters.has(name)) return counters.get(name)!;
    if (typeof name !== "string" || name === "" || Buffer.byteLength(name) > LONGEST_REASON)
      throw invalidArgument(site.name, "a counter's name", `a string of 1 to ${LONGEST_REASON} bytes`, name);
    if (counters.size === MOST_REASONS - 1)
      throw new RingwayError("ERR_TOO_LARGE", site.name, `can have ${MOST_REASONS - 1} counters at most`);
    const [counts, index] = site.counter(name);
    const counter = {
      add(amount = 1): void {
        if (typeof amount !== "number" || !(amount >= 0))
          throw invalidArgument(site.name, `what is added to ${name}`, "a number, 0 or more", amount);
        counts[index] += amount;
      },
    };
    counters.set(name, counter);
    return counter;
  };
}

/** Cloning a packet's view would fail on the arena's insides, with a message that tells its author nothing. */
function checkEmitted(stage: string, value: unknown): unknown {
  if (!(value instanceof Packet)) return value;
  throw invalidArgument(
    stage,
    "what is emitted",
    "a value such as packet.toBytes() or packet.toJSON()",
    value,
  );
}

export function createContext(
  site: StageSite,
  settings: StageSettings,
  events: StageEvents,
  signal: AbortSignal,
  bursts: BurstSupply,
): SetUpContext<unknown> {
  const { name, worker, workers, options, pool } = site;
  const outputs = new Map([...site.outputs].map(([key, output]) => [key, createOutput(name, output)]));
  const output = (wanted: string): EventOutput => {
    if (site.addOutput && !outputs.has(wanted))
      outputs.set(wanted, createOutput(name, site.addOutput(wanted)));
    const found = outputs.get(wanted);
    if (found) return found;
    const rule = `one of ${[...outputs.keys()].join(", ")} (${site.outputsHint})`;
    throw invalidArgument(name, "an output", rule, wanted);
  };
  const refuseFinish = (): never => {
    throw new RingwayError("ERR_INVALID_STATE", name, "finish() is for a stage that is a pipeline's source");
  };
  const refuseChange = (): never => {
    throw new RingwayError("ERR_INVALID_STATE", name, "changeLink() is for a stage in a simulation");
  };
  let measurements: Measurements | undefined;
  const measure = (): Measurements =>
    (measurements ??= site.createMeasurements?.() ?? new Measurements(name, () => events.now()));
  return {
    name,
    worker,
    workers,
    options,
    arena: pool.arena,
    pool,
    out: output(MAIN_OUTPUT),
    output,
    drop: (event, reason) => site.drop(handleOf(event), reason),
    log: (...values) => site.log(shorten(format(...values))),
    now: () => events.now(),
    random: seededRandom(site.seed, `${name}#${worker}`),
    timers: events,
    listen: (queue) => events.listen(queue),
    alloc: createAlloc(site.messages, name, settings.concurrency === undefined) as SetUpContext["alloc"],
    allocBurst: bursts.alloc as SetUpContext["allocBurst"],
    emit: (value) => site.emit(checkEmitted(name, value)),
    counter: createCounters(site),
    histogram: (measured) => measure().histogram(measured),
    series: (measured) => measure().series(measured),
    changeLink: site.changeLink ?? refuseChange,
    finish: site.finish ?? refuseFinish,
    signal,
  };
}

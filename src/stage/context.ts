// The one context that pipelines and simulations both give a stage.
import { format } from "node:util";
import type { Packet } from "../packet/index.js";
import type { PacketHandle, PacketPool } from "../pool/index.js";
import { invalidArgument } from "../shm/index.js";
import type { Output, StageContext } from "./definition.js";
import type { StageEvents } from "./events.js";
import { shorten } from "./log.js";
import { seededRandom } from "./random.js";

/** The output that leads to the next step. */
export const MAIN_OUTPUT = "out";

/** What differs with where a stage runs. */
export interface StageSite {
  readonly name: string;
  readonly worker: number;
  readonly workers: number;
  readonly options: unknown;
  readonly pool: PacketPool;
  readonly seed: number;
  /** By name, `MAIN_OUTPUT` included. */
  readonly outputs: ReadonlyMap<string, Output>;
  /** Tells a user who asks for another output how to add it. */
  readonly outputsHint: string;
  /** Starts the names of the shared objects behind the stage's timers. */
  readonly prefix: string;
  /** A simulation's clock, in nanoseconds. */
  readonly virtualClock?: () => number;
  drop(handle: PacketHandle, reason: string): void;
  log(message: string): void;
}

export function handleOf(packet: Packet | PacketHandle): PacketHandle {
  return typeof packet === "number" ? packet : packet.handle;
}

export function createContext(site: StageSite, events: StageEvents): StageContext<unknown> {
  const { name, worker, workers, options, pool, outputs } = site;
  const output = (wanted: string): Output => {
    const found = outputs.get(wanted);
    if (found) return found;
    const rule = `one of ${[...outputs.keys()].join(", ")} (${site.outputsHint})`;
    throw invalidArgument(name, "an output", rule, wanted);
  };
  return {
    name,
    worker,
    workers,
    options,
    arena: pool.arena,
    pool,
    out: output(MAIN_OUTPUT),
    output,
    drop: (packet, reason) => site.drop(handleOf(packet), reason),
    log: (...values) => site.log(shorten(format(...values))),
    now: () => events.now(),
    random: seededRandom(site.seed, `${name}#${worker}`),
    timers: events,
    listen: (queue) => events.listen(queue),
  };
}

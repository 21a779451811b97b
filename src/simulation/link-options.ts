// What a user can say of a link, and the checks on it.
import { checkChoice, checkInteger, checkOptions, invalidArgument, RingwayError } from "../shm/index.js";
import type { SimulationLinkState } from "../stage/index.js";
import { LATEST_NS } from "./end-of-time.js";

/** What becomes of a link at a time that is known in advance. */
export interface SimulationLinkChange extends SimulationLinkState {
  atNs: number;
}

/** What a simulated link is like: its rate, delay, queue and losses. */
export interface SimulationLinkOptions {
  /** The sender's output that it carries; `"out"` by default. */
  output?: string;
  /** 0 by default. The least delay between stages on different threads is how far they can run apart. */
  delayNs?: number;
  /** Up to this much more, drawn for each packet, so that packets can overtake each other. */
  jitterNs?: number;
  /** The probability that a packet is lost. */
  loss?: number;
  /** How many packets are lost in a row, on average. By default each is lost independently. */
  lossBurst?: number;
  /** A packet takes its length in bits over this, after the one before it, and then the delay. No limit by default. */
  bitsPerSecond?: number;
  /** Added to each packet's length for the time that it takes; 24 for Ethernet's preamble, checksum and gap. */
  overheadBytes?: number;
  /** How many may wait behind the one being sent; no limit by default. */
  queuePackets?: number;
  /** The same in bytes, without the overhead. */
  queueBytes?: number;
  /** Which packet goes next, and which is dropped; `"tail-drop"` by default. */
  queue?: "tail-drop" | "priority" | "drr" | "codel";
  /** A packet's class: `"dscp"` by default for `"priority"`, and `"flow"` for `"drr"`. What is not IP goes by its mark. */
  classBy?: "dscp" | "flow" | "mark" | "sender";
  /** For `"drr"`: what a class may send in each round; 1514 by default. */
  quantumBytes?: number;
  /** For `"codel"`: the wait that it accepts; 5 ms by default. */
  targetNs?: number;
  /** For `"codel"`: for how long it accepts a longer one; 100 ms by default. */
  intervalNs?: number;
  /** For `"codel"`: marks packets that are ECN-capable instead of dropping them; true by default. */
  ecn?: boolean;
  changes?: readonly SimulationLinkChange[];
  /** Adds a link like it the other way, from the output of the same name or from the one given. */
  twoWay?: boolean | { output: string };
  /** In the report; `"from>to"` by default. */
  name?: string;
}

/** How a link behaves, with the defaults filled in and the changes in order. */
export type LinkTraits = Required<Omit<SimulationLinkOptions, "output" | "twoWay" | "name">>;

const DEFAULTS: LinkTraits = {
  delayNs: 0,
  jitterNs: 0,
  loss: 0,
  // 0 stands for independent losses.
  lossBurst: 0,
  bitsPerSecond: Infinity,
  overheadBytes: 0,
  queuePackets: Infinity,
  queueBytes: Infinity,
  queue: "tail-drop",
  classBy: "dscp",
  quantumBytes: 1514,
  targetNs: 5e6,
  intervalNs: 100e6,
  ecn: true,
  changes: [],
};
const TRAITS = Object.keys(DEFAULTS) as (keyof LinkTraits)[];
const OPTIONS = ["output", ...TRAITS, "twoWay", "name"];
const STATE = ["bitsPerSecond", "delayNs", "loss", "up"];
const NEED_QUEUE: [keyof LinkTraits, LinkTraits["queue"][]][] = [
  ["classBy", ["priority", "drr"]],
  ["quantumBytes", ["drr"]],
  ["targetNs", ["codel"]],
  ["intervalNs", ["codel"]],
  ["ecn", ["codel"]],
];

function checkBoolean(subject: string, parameter: string, value: unknown): void {
  if (typeof value !== "boolean") throw invalidArgument(subject, parameter, "true or false", value);
}

/** Checks what a change can set too. */
function checkState(subject: string, state: SimulationLinkState, lossBurst: number): void {
  const { bitsPerSecond = Infinity, delayNs = 0, loss = 0, up = true } = state;
  if (typeof bitsPerSecond !== "number" || !(bitsPerSecond > 0))
    throw invalidArgument(subject, "bitsPerSecond", "above 0", bitsPerSecond);
  checkInteger(subject, "delayNs", delayNs, 0, LATEST_NS);
  if (!(loss >= 0 && loss <= 1)) throw invalidArgument(subject, "loss", "from 0 to 1", loss);
  // At least one packet gets through between two bursts.
  if (lossBurst > 0 && loss < 1 && loss > lossBurst / (lossBurst + 1))
    throw invalidArgument(subject, "lossBurst", `${loss / (1 - loss)} or more for that loss`, lossBurst);
  checkBoolean(subject, "up", up);
}

function checkChanges(subject: string, { changes, lossBurst }: LinkTraits): SimulationLinkChange[] {
  if (!Array.isArray(changes)) throw invalidArgument(subject, "changes", "an array", changes);
  const copies = changes.map((change: SimulationLinkChange) => ({ ...change }));
  for (const change of copies) {
    checkOptions(subject, change, ["atNs", ...STATE]);
    checkInteger(subject, "a change's atNs", change.atNs, 0, LATEST_NS);
    checkState(subject, change, lossBurst);
  }
  return copies.sort((a, b) => a.atNs - b.atNs);
}

/** Checks a change that is made during a run. */
export function checkChange(subject: string, change: SimulationLinkState, { lossBurst }: LinkTraits): void {
  if (typeof change !== "object" || change === null)
    throw invalidArgument(subject, "a change", "an object", change);
  checkOptions(subject, change, STATE);
  checkState(subject, change, lossBurst);
}

/** Refuses an option of another kind of queue too. */
export function traitsOf(subject: string, options: SimulationLinkOptions): LinkTraits {
  checkOptions(subject, options, OPTIONS);
  const traits = { ...DEFAULTS };
  if (options.queue === "drr") traits.classBy = "flow";
  for (const name of TRAITS) if (options[name] !== undefined) traits[name] = options[name] as never;
  const { lossBurst, queue } = traits;
  if (options.lossBurst !== undefined && !(Number.isFinite(lossBurst) && lossBurst >= 1))
    throw invalidArgument(subject, "lossBurst", "1 or more", lossBurst);
  checkState(subject, traits, lossBurst);
  checkInteger(subject, "jitterNs", traits.jitterNs, 0, LATEST_NS);
  checkInteger(subject, "overheadBytes", traits.overheadBytes, 0, 2 ** 24);
  for (const limit of ["queuePackets", "queueBytes"] as const)
    if (traits[limit] !== Infinity) checkInteger(subject, limit, traits[limit], 0, Number.MAX_SAFE_INTEGER);
  checkChoice(subject, "queue", queue, ["tail-drop", "priority", "drr", "codel"]);
  checkChoice(subject, "classBy", traits.classBy, ["dscp", "flow", "mark", "sender"]);
  checkInteger(subject, "quantumBytes", traits.quantumBytes, 1, 2 ** 30);
  checkInteger(subject, "targetNs", traits.targetNs, 1, LATEST_NS);
  checkInteger(subject, "intervalNs", traits.intervalNs, 1, LATEST_NS);
  checkBoolean(subject, "ecn", traits.ecn);
  if (options.changes !== undefined) traits.changes = checkChanges(subject, traits);

  for (const [name, queues] of NEED_QUEUE) {
    if (options[name] === undefined || queues.includes(queue)) continue;
    const reason = `${name} is for a queue that is ${queues.join(" or ")}, and this one is ${queue}`;
    throw new RingwayError("ERR_INVALID_ARGUMENT", subject, reason);
  }
  return traits;
}

/** No packet ever takes less than this. */
export function leastDelayOf({ delayNs, changes }: LinkTraits): number {
  return changes.reduce((least, change) => Math.min(least, change.delayNs ?? least), delayNs);
}

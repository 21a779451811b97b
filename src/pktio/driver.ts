// What a port driver implements. The built-in ones and users' own are alike.
import type { Matcher } from "../filter/index.js";
import type { EventPool, MessagePool, PacketHandle, PacketPool } from "../pool/index.js";
import { type Burst, checkChoice, checkOptions } from "../shm/index.js";

/** What `receive` returns when no packet will ever come again. */
export const END_OF_INPUT = -1;

/** One of the two ways in which a port moves packets. */
export type Direction = "receive" | "transmit";

/** What a pipeline and the command need to know of a kind of port before they open it. */
export interface PortTraits {
  /** Its packets come as they happen, and not as fast as they are taken. */
  readonly live?: boolean;
  /** A source and a sink that both name it share one port, opened both ways. */
  readonly twoWay?: boolean;
  /** It opens without waiting for a peer and keeps no time, so it loses nothing by sharing a thread with another port. */
  readonly sharesThread?: boolean;
  /**
   * It can be opened once for each copy of a chain, and then heeds its context's `share`. With `"flow"`, it can also
   * keep each flow on one copy.
   */
  readonly splits?: "any" | "flow";
  /** As a sink, it takes messages as well as packets. Any other sink that is sent one fails the run. */
  readonly messages?: boolean;
}

/** Which part of a port one copy of a chain gets. Between them, the copies receive every packet once. */
export interface PortShare {
  /** Which copy this is, from 0. */
  readonly index: number;
  readonly count: number;
  /** Whether both directions of a flow must go to one copy, in order. */
  readonly byFlow: boolean;
  /** @internal The address of `SHARE_BYTES` in the arena that all the copies have in common. They start as zeros. */
  readonly common?: number;
}

export const SHARE_BYTES = 1152;

/** @internal Counts something that a user should hear of, and that is no error. The text is what is counted, in the plural. */
export type Warn = (what: string, count: number) => void;

/** @internal What a pipeline tells the ports that exist only in one. */
export interface PortRun {
  /** Starts the names of the port's shared objects. */
  readonly prefix: string;
  messages(): MessagePool;
  isStopping(): boolean;
  isAborting(): boolean;
  /** Whether it will fail, even if it drains first. */
  hasFailed(): boolean;
}

/** What the function of `definePort` is given when the port is opened. */
export interface PortContext<Options = undefined> {
  /** For error messages. */
  readonly name: string;
  /** Allocate received packets here: the port then knows when the pool is what holds it up. */
  readonly pool: PacketPool;
  /** Whether the port is being opened to receive. */
  readonly receive: boolean;
  /** Whether the port is being opened to transmit. */
  readonly transmit: boolean;
  /** The `options` that its user has given to `Port.open`, `from` or `to`. */
  readonly options: Options;
  /** The link type to declare if a sink must name one without having seen a packet. */
  readonly linkType: number;
  /** Aborts when the port is no longer wanted. Opening and closing should then stop waiting. */
  readonly signal: AbortSignal;
  /** Only for a port whose traits say that it `splits`, when it is one of several. */
  readonly share?: PortShare;
  /** Counts packets that the driver had to discard. */
  drop(reason: string, count?: number): void;
  /** @internal The port applies it to whatever the driver receives. A driver may also use it to receive less. */
  readonly filter?: Matcher;
  /** @internal */
  readonly run?: PortRun;
  /** @internal */
  readonly warn: Warn;
  /** @internal Has something undone once the port has closed, or has failed to open. */
  afterClosing(undo: () => unknown): void;
}

/** What a port knows of its link at present. */
export interface PortStatus {
  /** The longest IP packet that it carries. */
  mtu: number;
  /** As in `02:00:00:00:00:01`, if it has one. */
  mac: string | undefined;
  /** Whether it is switched on and has a carrier. */
  up: boolean;
}

/** `receive`, `transmit` and `flush` do a bounded piece of work and return. They never wait. */
export interface PortDriver {
  /** The link type of what it receives, if that is known on opening. */
  readonly linkType?: number;
  /** How it moves packets, if there is more than one way. */
  readonly method?: string;
  /** @internal Where it allocates, if not in the context's pool. */
  readonly allocatesIn?: EventPool;
  /** @internal What a capture's reader keeps of the blocks that are no packets. */
  readonly journal?: { readonly head: number };
  /** @internal Tells a sink, before it closes, the head of the journal of a source that leads to it. */
  adoptJournal?(head: number): void;
  /** Puts new packets in `into` from `start` up to `end`. Returns how many, or `END_OF_INPUT`. */
  receive?(into: Burst<PacketHandle>, start: number, end: number): number;
  /** Takes leading packets of `packets` from `start` to `end`, and returns how many. It must free or pass on those. */
  transmit?(packets: Burst<PacketHandle>, start: number, end: number): number;
  /** Starts sending whatever `transmit` has held back. */
  flush?(): void;
  /** Resolves when a call that has just moved nothing is worth repeating. Without it, the port is polled. */
  ready?(direction: Direction): Promise<unknown>;
  /**
   * @internal Only for a driver whose `receive` makes no system call when it finds nothing, and so may be called at any
   * time. Whether packets have been coming so closely that trying again is quicker than waiting for `ready`.
   */
  isLively?(): boolean;
  /** Asks the system for the link's present state. */
  status?(): PortStatus;
  /** Takes in no more, so that `receive` soon ends. Without it, the input is cut off at once. */
  stop?(): void;
  /** Sends what is held back, and tells the other end that nothing more comes, while receiving goes on. */
  endTransmit?(): void | Promise<void>;
  /** Reports, through the context, drops that it has to ask the system for. */
  countDrops?(): void;
  /** Sends what is held back, and frees what the driver holds. */
  close?(): void | Promise<void>;
}

/** A kind of port, as `definePort` returns it. */
export interface PortDefinition<Options = undefined> {
  /** The function that was given to `definePort`. */
  readonly openDriver: (context: PortContext<Options>) => PortDriver | Promise<PortDriver>;
  readonly traits?: PortTraits;
  /** @internal Called on the calling thread as a run starts. */
  readonly beforeRun?: () => void;
  /** @internal Called on the calling thread when a run has failed, whether or not it had opened the port. */
  readonly afterFailure?: () => void;
}

/** Defines a kind of port that has traits. */
export function definePort<Options = undefined>(
  openDriver: PortDefinition<Options>["openDriver"],
  traits: PortTraits | undefined,
): PortDefinition<Options>;
/** Defines a kind of port. Give it to `Port.open` or a pipeline, or make it a module's default export. */
export function definePort<Options = undefined>(
  openDriver: PortDefinition<Options>["openDriver"],
): PortDefinition<Options>;
export function definePort<Options>(
  openDriver: PortDefinition<Options>["openDriver"],
  traits: PortTraits | number = {},
): PortDefinition<Options> {
  // As the callback of an array's `map`, it gets an index.
  if (typeof traits === "number") return definePort(openDriver);
  checkOptions("port", traits, ["live", "twoWay", "sharesThread", "splits", "messages"]);
  if (traits.splits !== undefined) checkChoice("port", "splits", traits.splits, ["any", "flow"]);
  return { openDriver, traits };
}

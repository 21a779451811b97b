import { Matcher } from "../filter/index.js";
import { EventHeader } from "../kernel/index.js";
import { LinkType } from "../packet/index.js";
import { type EventPool, type PacketHandle, PacketPool } from "../pool/index.js";
import {
  abortable,
  type AbortOptions,
  type Arena,
  type Burst,
  BurstLocator,
  checkChoice,
  checkOptions,
  checkSlice,
  delay,
  invalidArgument,
  isOwned,
  ownedEvent,
  RingwayError,
  signalOf,
  TimeSlice,
  until,
} from "../shm/index.js";
import {
  type Direction,
  END_OF_INPUT,
  type PortContext,
  type PortDefinition,
  type PortDriver,
  type PortRun,
  type PortShare,
  type PortStatus,
  type PortTraits,
} from "./driver.js";
import { isPortName, type PortName, resolvePort } from "./names.js";
import { Sieve } from "./sieve.js";
import { createSparePool } from "./spare-pool.js";

/** The settings of `Port.open`. */
export interface PortOptions<Options = undefined> {
  /** Where received packets are allocated. */
  pool: PacketPool;
  /** Which way the port is opened. */
  mode: Direction | "both";
  /** What errors call the port. By default its string, or "port". */
  name?: string;
  /** For a port of your own. */
  options?: Options;
  /** What a capture file that gets no packets declares; Ethernet by default. */
  linkType?: number;
  /** Receives only the packets that match this expression in tcpdump's language. The others are dropped as "filtered". */
  filter?: string;
  /** Gives up opening, and later, waiting for output to be written. */
  signal?: AbortSignal;
  /** @internal */
  share?: PortShare;
  /** @internal */
  run?: PortRun;
}

/** What a port has moved and dropped since it was opened. `rx` is received, and `tx` transmitted. */
export interface PortStats {
  rxPackets: number;
  /** Captured bytes, like `txBytes`. */
  rxBytes: number;
  /** Those that it took, also if it then had to drop them. */
  txPackets: number;
  txBytes: number;
  /** Packets that the driver discarded, by reason. */
  drops: Record<string, number>;
  /** What was odd in a capture that was read, or left out of one that was written, and how often. Absent if nothing was. */
  warnings?: Record<string, number>;
}

/** Indexes in a port's `counters`. */
export const enum Counter {
  RxPackets,
  RxBytes,
  TxPackets,
  TxBytes,
}

/** A driver without `ready` is polled at intervals that double up to this. */
const LONGEST_POLL_MS = 32;

async function openDriver<Options>(
  definition: PortDefinition<Options>,
  context: PortContext<Options>,
): Promise<PortDriver> {
  const driver = await definition.openDriver(context);
  try {
    for (const direction of ["receive", "transmit"] as const)
      if (context[direction] && !driver[direction])
        throw new RingwayError("ERR_INVALID_ARGUMENT", context.name, `this port cannot ${direction}`);
    if (driver.linkType !== undefined) context.filter?.programFor(driver.linkType);
    return driver;
  } catch (error) {
    await driver.close?.();
    throw error;
  }
}

/** A source or sink of packets, on the thread that opened it. Calls move a burst and never wait. */
export class Port {
  private hasEnded = false;
  /** @internal Whether the last `receive` found the pool exhausted. */
  starved = false;
  private closing: Promise<void> | undefined;
  private transmitEnded = false;
  private pollMs = 1;
  /** @internal */
  readonly counters = new Float64Array(4);
  private readonly slice = new TimeSlice();
  private readonly bursts: BurstLocator;

  private constructor(
    readonly name: string,
    private readonly pool: EventPool,
    private readonly mode: Direction | "both",
    private readonly driver: PortDriver,
    private readonly drops: Map<string, number>,
    private readonly warnings: Map<string, number>,
    private readonly undoAll: () => void,
    private readonly sieve: Sieve | undefined,
  ) {
    this.bursts = new BurstLocator(pool.arena.bytes.buffer);
  }

  /** Opens several captures as one source, merged by time. */
  static open(paths: readonly string[], options: PortOptions): Promise<Port>;
  /**
   * Opens a port that only transmits, and so needs no pool. Its packets must be of `arena`, which is by default the one
   * that this thread has created or attached to last.
   */
  static open<Options = undefined>(
    port: string | PortDefinition<Options>,
    options: Omit<PortOptions<Options>, "pool" | "mode"> & { mode: "transmit"; arena?: Arena },
  ): Promise<Port>;
  /** Opens a port by its string, such as a capture file's path or `udp://HOST:PORT`, or one of your own. */
  static open<Options = undefined>(
    port: string | PortDefinition<Options>,
    options: PortOptions<Options>,
  ): Promise<Port>;
  static async open<Options>(
    port: PortName | PortDefinition<Options>,
    options: Omit<PortOptions<Options>, "pool"> & { pool?: PacketPool; arena?: Arena },
  ): Promise<Port> {
    if (typeof options !== "object" || options === null)
      throw invalidArgument("port", "options", "an object with a mode", options);
    const resolved = isPortName(port) ? resolvePort(port, options.mode) : { name: "port", definition: port };
    const name = options.name ?? resolved.name;
    checkOptions(name, options, [
      "pool",
      "arena",
      "mode",
      "name",
      "options",
      "linkType",
      "filter",
      "signal",
      "share",
      "run",
    ]);
    const mode = checkChoice(name, "mode", options.mode, ["receive", "transmit", "both"]);
    if (!(options.pool instanceof PacketPool) && (options.pool !== undefined || mode !== "transmit"))
      throw invalidArgument(name, "pool", "a PacketPool, unless the port only transmits", options.pool);
    if (options.filter !== undefined && mode === "transmit")
      throw invalidArgument(name, "filter", "left out if the port only transmits", options.filter);
    const filter = options.filter === undefined ? undefined : new Matcher(options.filter);
    options.signal?.throwIfAborted();
    const drops = new Map<string, number>();
    const warnings = new Map<string, number>();
    const undoings: (() => unknown)[] = [];
    const afterClosing = (undo: () => unknown): void => void undoings.unshift(undo);
    const undoAll = (): void => undoings.splice(0).forEach((undo) => undo());
    const context: PortContext<Options> = {
      name,
      pool: options.pool ?? createSparePool(options.arena, afterClosing),
      receive: mode !== "transmit",
      transmit: mode !== "receive",
      options: options.options as Options,
      linkType: options.linkType ?? LinkType.Ethernet,
      signal: options.signal ?? new AbortController().signal,
      share: options.share,
      filter,
      run: options.run,
      drop: (reason, count = 1) => void drops.set(reason, (drops.get(reason) ?? 0) + count),
      warn: (what, count) => void warnings.set(what, (warnings.get(what) ?? 0) + count),
      afterClosing,
    };
    try {
      const driver = await openDriver(resolved.definition as PortDefinition<Options>, context);
      return new Port(
        name,
        driver.allocatesIn ?? context.pool,
        mode,
        driver,
        drops,
        warnings,
        undoAll,
        filter && new Sieve(filter, context),
      );
    } catch (error) {
      undoAll();
      throw error;
    }
  }

  /** What the port of this string declares of itself. It opens no port, and throws if the string is malformed. */
  static traits(port: string, mode: Direction = "receive"): PortTraits {
    return resolvePort(port, mode).definition.traits ?? {};
  }

  /** The link type of what it receives, if that is known yet. */
  get linkType(): number | undefined {
    return this.driver.linkType;
  }

  /** How it moves packets: "recvmmsg and sendmmsg" or "node:dgram" for UDP. */
  get method(): string | undefined {
    return this.driver.method;
  }

  /** Whether the input has ended. */
  get ended(): boolean {
    return this.hasEnded;
  }

  /** Fills `into` from `start` with up to `end - start` packets, and returns how many. See `ended` when it is 0. */
  receive(into: Burst<PacketHandle>, start = 0, end = into.length): number {
    this.checkUsable("receive");
    checkSlice(this.name, start, end, into.length);
    if (this.hasEnded || start === end) return 0;
    this.sieve?.throwIfFailed();
    const misses = this.pool.misses;
    let count = this.driver.receive!(into, start, end);
    this.starved = this.pool.misses !== misses;
    if (count === END_OF_INPUT) {
      this.hasEnded = true;
      return 0;
    }
    this.checkCount("receive", count, end - start);
    if (this.sieve) count = this.sieve.sift(into, start, count);
    // Packets that the filter has freed have ended the want.
    if (this.sieve?.hasKeptNone) this.starved = false;
    this.counters[Counter.RxPackets] += count;
    this.counters[Counter.RxBytes] += this.bytesIn(into, start, start + count);
    return count;
  }

  /** Gives away leading packets of `packets` from `start` to `end`, and returns how many. The rest stay yours. */
  transmit(packets: Burst<PacketHandle>, start = 0, end = packets.length): number {
    this.checkUsable("transmit");
    checkSlice(this.name, start, end, packets.length);
    const offered = this.bytesIn(packets, start, end);
    let count: number | undefined;
    try {
      count = this.driver.transmit!(packets, start, end);
      this.checkCount("transmit", count, end - start);
      return count;
    } finally {
      // A driver that throws has taken the packets that are no longer ours.
      let rest = start + (count ?? 0);
      while (count === undefined && rest < end && !isOwned(this.pool.arena, packets[rest])) rest++;
      if (rest >= start && rest <= end) {
        this.counters[Counter.TxPackets] += rest - start;
        this.counters[Counter.TxBytes] += offered - this.bytesIn(packets, rest, end);
      }
    }
  }

  /** Starts sending what the port has held back to make larger writes. */
  flush(): void {
    this.checkUsable("transmit");
    this.driver.flush?.();
  }

  /** Waits for at least one packet. Resolves to how many it put in `into`: 0 at the end of the input. */
  async receiveAsync(
    into: Burst<PacketHandle>,
    start = 0,
    end = into.length,
    options: AbortOptions = {},
  ): Promise<number> {
    const { arena, freed } = this.pool;
    const attempt = (): number | undefined =>
      this.receive(into, start, end) || (this.starved && !this.hasEnded ? undefined : 0);
    const signal = signalOf(this.name, options);
    for (;;) {
      if (this.slice.isOver()) await this.slice.renew();
      signal?.throwIfAborted();
      const count = attempt() ?? (await until(arena, this.pool.whileAlive(freed), attempt, signal));
      if (count > 0 || this.hasEnded || start === end) return count;
      if (!this.sieve?.hasKeptNone) await abortable(this.ready("receive"), signal);
    }
  }

  /** Waits until the port takes at least one packet, and resolves to how many it took. */
  async transmitAsync(
    packets: Burst<PacketHandle>,
    start = 0,
    end = packets.length,
    options: AbortOptions = {},
  ): Promise<number> {
    const signal = signalOf(this.name, options);
    if (this.slice.isOver()) await this.slice.renew();
    for (;;) {
      signal?.throwIfAborted();
      const count = this.transmit(packets, start, end);
      if (count > 0 || start === end) return count;
      await abortable(this.ready("transmit"), signal);
    }
  }

  /** Takes in no more. The input ends after any packets that the driver has already accepted. */
  stop(): void {
    if (this.driver.stop) this.driver.stop();
    else this.hasEnded = true;
  }

  /** Transmits no more, and says so to the other end of a pipe. Receiving goes on. */
  async endTransmit(): Promise<void> {
    this.checkUsable("transmit");
    this.transmitEnded = true;
    await this.driver.endTransmit?.();
  }

  /** The packets and bytes that it has received and transmitted so far, and its drops by reason. */
  stats(): PortStats {
    this.driver.countDrops?.();
    this.sieve?.countDrops();
    const [rxPackets, rxBytes, txPackets, txBytes] = this.counters;
    const stats = { rxPackets, rxBytes, txPackets, txBytes, drops: Object.fromEntries(this.drops) };
    return this.warnings.size === 0 ? stats : { ...stats, warnings: Object.fromEntries(this.warnings) };
  }

  /** Its link's MTU, MAC address and state, which it asks the system for; `undefined` if it has no link. */
  status(): PortStatus | undefined {
    if (this.closing) throw new RingwayError("ERR_CLOSED", this.name, "the port is closed");
    return this.driver.status?.();
  }

  /** Writes out what is held back, and closes the port. */
  close(): Promise<void> {
    return (this.closing ??= (async () => this.driver.close?.())().finally(this.undoAll));
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal The signal to wait for while it is `starved`. */
  get freed(): number {
    return this.pool.freed;
  }

  /** @internal Whether `receive` costs next to nothing when nothing has come. */
  get pollsCheaply(): boolean {
    return this.driver.isLively !== undefined;
  }

  /** @internal */
  get isLively(): boolean {
    return this.sieve?.hasKeptNone === true || this.driver.isLively?.() === true;
  }

  /** @internal The head of a capture's journal, or 0. */
  get journal(): number {
    return this.driver.journal?.head ?? 0;
  }

  /** @internal */
  adoptJournal(head: number): void {
    this.driver.adoptJournal?.(head);
  }

  /** @internal False if `stats()`, which allocates, would show no drops. */
  get mayHaveDrops(): boolean {
    return this.drops.size > 0 || this.driver.countDrops !== undefined || this.sieve !== undefined;
  }

  /** @internal Resolves when a call that has just moved nothing is worth repeating. */
  async ready(direction: Direction): Promise<void> {
    if (this.driver.ready) {
      await this.driver.ready(direction);
    } else {
      await delay(this.pollMs);
      this.pollMs = Math.min(2 * this.pollMs, LONGEST_POLL_MS);
    }
  }

  private checkUsable(direction: Direction): void {
    if (this.closing || (this.transmitEnded && direction === "transmit"))
      throw new RingwayError("ERR_CLOSED", this.name, "the port is closed");
    if (this.mode === direction || this.mode === "both") return;
    throw new RingwayError("ERR_INVALID_STATE", this.name, `the port was not opened to ${direction}`);
  }

  private checkCount(direction: Direction, count: number, most: number): void {
    if (count > 0) this.pollMs = 1;
    if (count >>> 0 === count && count <= most) return;
    throw new RingwayError(
      "ERR_INVALID_STATE",
      this.name,
      `its driver's ${direction} returned ${count}, not a count from 0 to ${most}`,
    );
  }

  /** Also checks that this thread owns them all. */
  private bytesIn(packets: Burst<PacketHandle>, start: number, end: number): number {
    const { arena } = this.pool;
    const address = this.bursts.locate(packets);
    let bytes = address === 0 ? -1 : arena.kernel.eventsLength(address + 4 * start, end - start);
    if (bytes >= 0) return bytes;
    bytes = 0;
    for (let i = start; i < end; i++)
      bytes += arena.words[(ownedEvent(arena, packets[i], this.name) + EventHeader.Length) >> 2];
    return bytes;
  }
}

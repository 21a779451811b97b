import {
  BlockKind,
  BusHeader,
  EndpointSlot,
  EndpointState,
  Format,
  LogEntry,
  Watch,
} from "../kernel/index.js";
import { checkPlainName } from "../pktio/index.js";
import {
  type AbortOptions,
  type Arena,
  checkInteger,
  checkOptions,
  type Located,
  NamedObject,
  nextPowerOfTwo,
  objectAt,
  onReclaim,
  onRepair,
  Phase,
  RingwayError,
  until,
  signalOf,
} from "../shm/index.js";
import { TimerPool } from "../timer/index.js";
import type { Address } from "../record/index.js";
import { type Arrival, EndpointTable, repairTables } from "./table.js";
import { Watches, WATCHES_PER_ENDPOINT } from "./watches.js";

/** The settings of `Bus.create`. */
export interface BusOptions {
  /** Endpoints at once, those of linked processes included; 1024 by default. It holds four times as many watches. */
  capacity?: number;
}

function busesOf(arena: Arena): Bus[] {
  return arena.heap.all(BlockKind.Bus).map((address) => objectAt<Bus>(arena, address, Bus));
}

onReclaim(Phase.Release, ({ arena, thread }) => {
  for (const bus of busesOf(arena)) {
    for (const each of bus.table.occupied())
      if (bus.table.field(each, EndpointSlot.Thread) === thread) bus.end(each);
  }
});

onRepair((arena) => {
  const buses = busesOf(arena);
  repairTables(
    arena,
    buses.map((bus) => bus.table),
  );
  for (const bus of buses) {
    const { table, watches } = bus;
    watches.repair();
    // Only an endpoint of another process stays in this state beyond one holding of the lock.
    for (const each of table.occupied())
      if (table.stateOf(each) === EndpointState.Closing && table.field(each, EndpointSlot.Pool) !== 0)
        bus.end(each);
    table.noteChange();
  }
});

/** Where endpoints find each other. Links join it to buses of the same name in other processes. */
export class Bus extends NamedObject {
  /** @internal */
  readonly table: EndpointTable;
  /** @internal */
  readonly watches: Watches;
  private readonly timers: TimerPool;

  private constructor(arena: Arena, located: Located) {
    super(arena, located);
    this.timers = TimerPool.open(arena, timersOf(this.name));
    this.table = new EndpointTable(arena, this.address, this.name);
    this.watches = new Watches(this.table, this.timers, this.name);
  }

  /** `name` is up to 32 letters, digits, `_` and `-`, since links make paths and subjects of it. */
  static create(arena: Arena, name: string, options: BusOptions = {}): Bus {
    checkOptions(name, options, ["capacity"]);
    checkPlainName(name, name);
    const capacity = nextPowerOfTwo(checkInteger(name, "capacity", options.capacity ?? 1024, 2, 65536));
    const watches = BusHeader.Slots + capacity * EndpointSlot.Size;
    const log = watches + WATCHES_PER_ENDPOINT * capacity * Watch.Size;
    const initialize = (bus: number): void => {
      // A thread that dies while freeing a timer keeps it until it is reclaimed.
      const timers = WATCHES_PER_ENDPOINT * capacity + Format.MaxThreads;
      arena.directory.createPartsOf(bus, () =>
        TimerPool.create(arena, timersOf(name), { capacity: timers, clock: "manual" }),
      );
      arena.words[(bus + BusHeader.Capacity) >> 2] = capacity;
      arena.words[(bus + BusHeader.Watches) >> 2] = bus + watches;
      arena.words[(bus + BusHeader.Log) >> 2] = bus + log;
    };
    return new Bus(
      arena,
      arena.directory.create(BlockKind.Bus, name, log + capacity * LogEntry.Size, initialize),
    );
  }

  /** Finds a bus that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): Bus {
    return new Bus(arena, arena.directory.open(BlockKind.Bus, name));
  }

  /** The endpoints that have started and are not gone. */
  list(): Arrival[] {
    return this.locked(() => this.table.live());
  }

  /** Yields those, and then every endpoint that starts, however briefly. It throws if it falls `capacity` behind. */
  async *subscribe(options: AbortOptions = {}): AsyncGenerator<Arrival, never> {
    const signal = signalOf(this.name, options);
    const { table } = this;
    let [place, arrivals] = this.locked(() => [table.started, table.live()] as const);
    const news = (): typeof arrivals | undefined =>
      this.locked(() => {
        const since = table.arrivalsSince(place);
        if (!since)
          throw new RingwayError(
            "ERR_TOO_LARGE",
            this.name,
            `a subscriber fell over ${table.capacity} endpoints behind`,
          );
        place = table.started;
        return since.length > 0 ? since : undefined;
      });
    for (;;) {
      yield* arrivals;
      arrivals = await until(this.arena, this.whileAlive(table.signal), news, signal);
    }
  }

  /** @internal */
  locked<T>(action: () => T): T {
    return this.arena.heap.lock.hold(() => (this.checkAlive(), action()));
  }

  /** @internal Hold the lock. */
  start(address: Address): void {
    this.table.start(address);
    this.watches.started(address);
  }

  /** @internal Hold the lock. An endpoint whose messages are still `awaited` by some needs ending again later. */
  end(address: Address, awaited: ReadonlySet<Address> = new Set()): void {
    const { table, watches } = this;
    const state = table.stateOf(address);
    if (state === EndpointState.Vacant) return;
    if (state !== EndpointState.Closing) {
      watches.dropAll(address);
      table.close(address);
    }
    watches.gone(address, (watcher) => awaited.has(watcher));
    if (awaited.size === 0) table.vacate(address);
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    const { length } = this.table.occupied();
    return length > 0 ? `it has ${length} endpoints` : undefined;
  }

  /** @internal */
  protected override retire(): void {
    this.arena.kernel.wake(this.table.signal);
    this.timers.destroy();
  }
}

function timersOf(bus: string): string {
  return `${bus}/watches`;
}

import { BlockKind, EventHeader, type EventKind, PoolHeader, Slab, ThreadEntry } from "../kernel/index.js";
import {
  type Arena,
  type Burst,
  BurstLocator,
  checkSlice,
  copyItems,
  type EventHandle,
  invalidArgument,
  type Located,
  NamedObject,
  ownershipError,
  RingwayError,
} from "../shm/index.js";
import { countInUse, findSlabFault } from "./audit.js";
import { readInfo, slabsOf } from "./format.js";
import { CAPABILITIES, keepsSegmentsApart, type PoolCapabilities, type PoolInfo } from "./parameters.js";

export const KIND_NAMES = ["buffer", "packet", "timeout", "message"] as const;

/** How much of an event pool is in use, and what has gone wrong in it. */
export interface PoolStats {
  /** Elements allocated now: one for each event, and for each further segment. */
  inUse: number;
  /** Elements that have ever been in use or in a cache. The others take up no RAM. */
  touched: number;
  /** Allocations that came up short. */
  failures: number;
  /** Events that a thread held when it died, and that were freed for it. */
  lost: number;
}

export function openPool(arena: Arena, name: string, kind: EventKind): Located {
  const located = arena.directory.open(BlockKind.EventPool, name);
  const actual = arena.words[(located.address + PoolHeader.Kind) >> 2];
  if (actual === kind) return located;
  throw new RingwayError(
    "ERR_WRONG_KIND",
    name,
    `is a ${KIND_NAMES[actual]} pool, not a ${KIND_NAMES[kind]} pool`,
  );
}

/**
 * A lock-free pool of events. Any thread allocates, and any thread that owns an event frees it.
 * A new event's bytes are not cleared. kernel/assembly/slab.ts has the algorithm.
 */
export abstract class EventPool<T extends EventHandle = EventHandle> extends NamedObject {
  /** @internal Allocations through this object that came up short. A port tells from it why it got nothing. */
  misses = 0;
  /** @internal */
  readonly parameters: PoolInfo;
  /** @internal One for each class; one more for each, if the pool keeps its segments apart; then those for references or packs. */
  readonly slabs: number[];
  /** @internal The signal that announces freed events. */
  readonly freed: number;
  /** @internal The longest event that the first class holds in one piece: the common case. */
  readonly plainLength: number;
  /** For each class, the slab of the segments after an event's first. Usually the first comes from it too. */
  private readonly segmentSlabs: number[];
  private readonly defaultLength: number;
  private readonly allocBursts: BurstLocator;
  private readonly freeBursts: BurstLocator;

  protected constructor(arena: Arena, located: Located) {
    super(arena, located);
    this.parameters = readInfo(arena, this.address);
    this.slabs = slabsOf(arena, this.address);
    this.segmentSlabs = this.slabs.slice(
      keepsSegmentsApart(this.parameters) ? this.parameters.classes.length : 0,
    );
    this.freed = this.address + PoolHeader.Freed;
    this.allocBursts = new BurstLocator(arena.bytes.buffer);
    this.freeBursts = new BurstLocator(arena.bytes.buffer);
    this.defaultLength = this.parameters.len;
    this.plainLength = Math.min(this.parameters.len, this.parameters.segLen);
  }

  /** The greatest value of each parameter. */
  static capabilities(): PoolCapabilities {
    return { ...CAPABILITIES };
  }

  /** Which kind of event it gives out. */
  get kind(): "buffer" | "packet" | "timeout" | "message" {
    this.checkAlive();
    return KIND_NAMES[this.arena.words[(this.address + PoolHeader.Kind) >> 2]];
  }

  /** The parameters in force. */
  info(): PoolInfo {
    this.checkAlive();
    return readInfo(this.arena, this.address);
  }

  /** An event of `length` bytes (the pool's `len` by default), or `undefined` if its class is exhausted. */
  alloc(length = this.defaultLength): T | undefined {
    this.checkAlive();
    const handle = this.isPlain(length)
      ? this.arena.kernel.eventAlloc(this.slabs[0], length)
      : this.allocAny(length);
    if (handle !== 0) return handle as T;
    this.noteMiss();
    return undefined;
  }

  /** Fills `into` from `start` with as many new events as there are, up to `end`, and returns how many. */
  allocBurst(length: number, into: Burst<T>, start = 0, end = into.length): number {
    checkSlice(this.name, start, end, into.length);
    this.checkAlive();
    const address = this.allocBursts.locate(into);
    const count =
      address !== 0 && this.isPlain(length)
        ? this.arena.kernel.eventsAlloc(this.slabs[0], length, address + (start << 2), end - start)
        : this.allocIndirectly(length, into, start, end);
    if (count < end - start) this.noteMiss();
    return count;
  }

  /** Fills all of `into` from `start` to `end`, or allocates nothing and returns false. */
  allocBulk(length: number, into: Burst<T>, start = 0, end = into.length): boolean {
    checkSlice(this.name, start, end, into.length);
    this.checkAlive();
    if (!this.canSupply(length, end - start)) {
      this.noteMiss();
      return false;
    }
    const count = this.allocBurst(length, into, start, end);
    if (count === end - start) return true;
    this.freeBurst(into, start, start + count);
    return false;
  }

  /** Returns an event to the pool that it came from, which may be another. */
  free(event: T): void {
    if ((event | 0) === event && this.arena.changeEvents().eventFree(event) === 1) return;
    throw ownershipError(this.arena, event, this.name, true);
  }

  /** Frees `events` from `start` to `end`. At a bad handle it throws, having freed those before it. */
  freeBurst(events: Burst<T>, start = 0, end = events.length): void {
    checkSlice(this.name, start, end, events.length);
    const address = this.freeBursts.locate(events);
    const freed =
      address !== 0
        ? this.arena.changeEvents().eventsFree(address + (start << 2), end - start)
        : this.freeIndirectly(events, start, end);
    if (freed < end - start) throw ownershipError(this.arena, events[start + freed], this.name, true);
  }

  /** Exact while no other thread uses the pool. It reads every touched element, so keep it off the hot path. */
  stats(): PoolStats {
    this.checkAlive();
    const { arena } = this;
    const sum = (count: (slab: number) => number): number =>
      this.slabs.reduce((total, slab) => total + count(slab), 0);
    return {
      inUse: sum((slab) => countInUse(arena, slab)),
      touched: sum((slab) => Atomics.load(arena.words, (slab + Slab.Carved) >> 2)),
      failures: sum((slab) => arena.kernel.load64(slab + Slab.Failures)),
      lost: arena.doubles[(this.address + PoolHeader.Lost) >> 3],
    };
  }

  /** Throws unless every element is either in use or listed as free exactly once. No other thread may be using the pool. */
  check(): void {
    this.checkAlive();
    for (const slab of this.slabs) {
      const fault = findSlabFault(this.arena, slab);
      if (fault !== undefined) throw new RingwayError("ERR_CORRUPT", this.name, fault);
    }
  }

  /** @internal As `alloc`, for segments that are about to join an event, and so do not count against `maxNum`. */
  allocSegments(length: number): T | undefined {
    if (this.segmentSlabs[0] === this.slabs[0]) return this.alloc(length);
    this.checkAlive();
    const handle = this.allocAny(length, this.segmentSlabs);
    if (handle !== 0) return handle as T;
    this.noteMiss();
    return undefined;
  }

  /** @internal Throws for a length that no event of this pool can have. */
  checkLength(length: number): void {
    const { maxLen } = this.parameters;
    if (length > maxLen)
      throw new RingwayError(
        "ERR_TOO_LARGE",
        this.name,
        `holds up to ${maxLen} bytes an event, not ${length}`,
      );
    if (length >>> 0 !== length) throw invalidArgument(this.name, "length", "a whole number", length);
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    if (this.arena.words[(this.address + PoolHeader.Endpoints) >> 2] > 0)
      return "an endpoint receives into it";
    const { inUse } = this.stats();
    return inUse > 0 ? `${inUse} of its elements are allocated` : undefined;
  }

  private noteMiss(): void {
    this.misses = (this.misses + 1) & 0xffffff;
  }

  /** For a burst outside the arena, or events that are not plain. */
  private allocIndirectly(length: number, into: Int32Array, start: number, end: number): number {
    const { kernel, words, scratch } = this.arena;
    let at = start;
    if (!this.isPlain(length)) {
      for (let handle; at < end && (handle = this.allocAny(length)) !== 0;) into[at++] = handle;
      return at - start;
    }
    for (
      let count: number = ThreadEntry.ScratchWords;
      at < end && count === ThreadEntry.ScratchWords;
      at += count
    ) {
      count = kernel.eventsAlloc(this.slabs[0], length, scratch, Math.min(end - at, count));
      copyItems(into, at, words, scratch >> 2, count);
    }
    return at - start;
  }

  private freeIndirectly(events: Int32Array, start: number, end: number): number {
    const { words, scratch } = this.arena;
    const kernel = this.arena.changeEvents();
    let at = start;
    for (
      let count: number = ThreadEntry.ScratchWords;
      at < end && count === ThreadEntry.ScratchWords;
      at += count
    ) {
      count = Math.min(end - at, count);
      copyItems(words, scratch >> 2, events, at, count);
      count = kernel.eventsFree(scratch, count);
    }
    return at - start;
  }

  private isPlain(length: number): boolean {
    return length <= this.plainLength && length >>> 0 === length;
  }

  /** The first class that fits `length`, or else the last. */
  private classFor(length: number): number {
    this.checkLength(length);
    const { classes } = this.parameters;
    let index = 0;
    while (index < classes.length - 1 && classes[index].len < length) index++;
    return index;
  }

  private canSupply(length: number, count: number, firstSlabs = this.slabs): boolean {
    if (this.isPlain(length)) return this.slabHas(firstSlabs[0], count);
    const index = this.classFor(length);
    const segments = count * Math.max(1, Math.ceil(length / this.parameters.classes[index].segLen));
    const slab = this.segmentSlabs[index];
    if (firstSlabs[index] === slab) return this.slabHas(slab, segments);
    return this.slabHas(firstSlabs[index], count) && this.slabHas(slab, segments - count);
  }

  private slabHas(slab: number, count: number): boolean {
    return this.arena.kernel.slabHas(slab, Math.min(count, 2 ** 30)) === 1;
  }

  /** A chain of as many segments as `length` takes, or 0. The first is from its class's slab in `firstSlabs`. */
  private allocAny(length: number, firstSlabs = this.slabs): number {
    const { words, addressMask } = this.arena;
    const kernel = this.arena.changeEvents();
    const index = this.classFor(length);
    const { segLen } = this.parameters.classes[index];
    if (length > segLen && !this.canSupply(length, 1, firstSlabs)) return 0;
    const handle = kernel.eventAlloc(firstSlabs[index], Math.min(length, segLen));
    if (handle === 0) return 0;
    const head = handle & addressMask;
    for (let last = head, held = segLen; held < length; held += segLen) {
      const segment =
        kernel.eventAlloc(this.segmentSlabs[index], Math.min(length - held, segLen)) & addressMask;
      if (segment === 0) {
        kernel.eventFree(handle);
        return 0;
      }
      words[(last + EventHeader.Next) >> 2] = kernel.segmentJoin(head, segment);
      last = segment;
    }
    words[(head + EventHeader.Length) >> 2] = length;
    return handle;
  }
}

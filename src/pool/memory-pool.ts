import { BlockKind, Buddy } from "../kernel/index.js";
import {
  type Arena,
  checkInteger,
  checkOptions,
  invalidArgument,
  type Located,
  NamedObject,
  nextPowerOfTwo,
  RingwayError,
  roundUp,
} from "../shm/index.js";
import { BuddyMaps } from "./buddy-maps.js";

/** Give `elementSize` for a slab, or else the range of sizes for a buddy allocator. */
export type MemoryPoolOptions = {
  /** Frees a thread's blocks when it leaves or dies: for those that no other thread keeps. */
  freeWithThread?: boolean;
} & (
  | {
      /** Bytes, rounded up to hold whole elements. */
      size: number;
      /** Rounded up to a multiple of 8. The pool holds at least `size / elementSize` of them. */
      elementSize: number;
    }
  | {
      /** Bytes, rounded up to a multiple of `minAlloc`. */
      size: number;
      /** The smallest block, rounded up to a power of two and to 8; 32 by default. */
      minAlloc?: number;
      /** The largest request, rounded up to a power of two. By default the largest one that fits. */
      maxAlloc?: number;
    }
);

/** A memory pool's parameters as they are in force, after rounding. */
export interface MemoryPoolInfo {
  allocator: "slab" | "buddy";
  size: number;
  minAlloc: number;
  maxAlloc: number;
}

/** How much of a memory pool is in use, and how the rest is split up. */
export interface MemoryPoolStats {
  /** Bytes in allocated blocks. */
  inUse: number;
  /** The most that `inUse` has been. */
  peak: number;
  /** Requests that found no block. */
  failures: number;
  /** How many blocks are free at each size that has any, smallest first. */
  freeBlocks: { size: number; count: number }[];
}

const MAX_SIZE = 2 ** 31 - 2 ** 20;
const MIN_BLOCK = 8;

/**
 * Blocks of shared memory for your own data, as addresses in `arena.view`. Any
 * thread may use or free one. kernel/assembly/buddy.ts has the algorithm.
 */
export class MemoryPool extends NamedObject {
  private readonly maps: BuddyMaps;
  private readonly memory: number;
  private readonly unit: number;
  private readonly units: number;
  private readonly largest: number;
  /** `Math.clz32(unit - 1)`, from which a request's order follows without dividing. */
  private readonly unitZeros: number;

  private constructor(arena: Arena, located: Located) {
    super(arena, located);
    this.maps = new BuddyMaps(arena, this.address);
    this.memory = this.maps.field(Buddy.Memory);
    this.unit = this.maps.field(Buddy.Unit);
    this.units = this.maps.field(Buddy.Units);
    this.largest = this.maps.field(Buddy.Largest);
    this.unitZeros = Math.clz32(this.unit - 1);
  }

  /** Makes a slab of equal blocks if it is given an `elementSize`, and otherwise a buddy allocator. */
  static create(arena: Arena, name: string, options: MemoryPoolOptions): MemoryPool {
    const size = checkInteger(name, "size", options.size, 1, MAX_SIZE);
    const hasOwners = options.freeWithThread === true;
    if ("elementSize" in options) {
      checkOptions(name, options, ["size", "elementSize", "freeWithThread"]);
      const elementSize = checkInteger(name, "elementSize", options.elementSize, 1, size);
      const unit = roundUp(elementSize, MIN_BLOCK);
      return new MemoryPool(
        arena,
        BuddyMaps.create(arena, name, unit, Math.ceil(size / elementSize), 0, unit, hasOwners),
      );
    }
    checkOptions(name, options, ["size", "minAlloc", "maxAlloc", "freeWithThread"]);
    const minAlloc = checkInteger(name, "minAlloc", options.minAlloc ?? Math.min(32, size), 1, size);
    const unit = Math.max(MIN_BLOCK, nextPowerOfTwo(minAlloc));
    const asked =
      options.maxAlloc === undefined ? 0 : checkInteger(name, "maxAlloc", options.maxAlloc, minAlloc, size);
    const largest = Math.max(unit, nextPowerOfTwo(asked));
    const units = Math.ceil(Math.max(size, largest) / unit);
    const topOrder = 31 - Math.clz32(units);
    return new MemoryPool(
      arena,
      BuddyMaps.create(arena, name, unit, units, topOrder, asked ? largest : unit * 2 ** topOrder, hasOwners),
    );
  }

  /** Finds a memory pool that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): MemoryPool {
    return new MemoryPool(arena, arena.directory.open(BlockKind.MemoryPool, name));
  }

  /** The parameters in force. */
  info(): MemoryPoolInfo {
    this.checkAlive();
    const allocator = this.maps.field(Buddy.TopOrder) === 0 ? "slab" : "buddy";
    return { allocator, size: this.unit * this.units, minAlloc: this.unit, maxAlloc: this.largest };
  }

  /** The address of at least `size` bytes (the smallest block by default), not cleared; or `undefined`. */
  alloc(size = this.unit): number | undefined {
    this.checkAlive();
    if (size > this.largest) {
      throw new RingwayError(
        "ERR_TOO_LARGE",
        this.name,
        `gives up to ${this.largest} bytes at a time, not ${size}`,
      );
    }
    if (size >>> 0 !== size) throw invalidArgument(this.name, "size", "a whole number", size);
    const order = size <= this.unit ? 0 : this.unitZeros - Math.clz32(size - 1);
    const index = this.arena.kernel.blockAlloc(this.address, order);
    return index < 0 ? undefined : this.memory + index * this.unit;
  }

  /** Gives back a block, from any thread. An address that is not that of an allocated block throws, and harms nothing. */
  free(address: number): void {
    this.checkAlive();
    const index = (address - this.memory) / this.unit;
    if (!(index >= 0 && index < this.units)) {
      throw new RingwayError("ERR_FOREIGN_ADDRESS", this.name, `address ${address} is outside the pool`);
    }
    const aligned = (index | 0) === index;
    if (aligned && this.arena.kernel.blockFree(this.address, index) === 1) return;
    if (!aligned || this.maps.isInsideBlock(index)) {
      throw new RingwayError("ERR_MISALIGNED", this.name, `address ${address} is not the start of a block`);
    }
    throw new RingwayError("ERR_DOUBLE_FREE", this.name, `the block at ${address} is free already`);
  }

  /** `freeBlocks` is exact while no other thread uses the pool. */
  stats(): MemoryPoolStats {
    this.checkAlive();
    const { maps, unit } = this;
    return {
      inUse: maps.field(Buddy.InUse) * unit,
      peak: maps.field(Buddy.Peak) * unit,
      failures: this.arena.kernel.load64(this.address + Buddy.Failures),
      freeBlocks: maps
        .countFree()
        .map((count, order) => ({ size: unit * 2 ** order, count }))
        .filter(({ count }) => count > 0),
    };
  }

  /** Throws unless free and allocated blocks cover the pool exactly, fully merged. No other thread may be using it. */
  check(): void {
    this.checkAlive();
    const fault = this.maps.findFault();
    if (fault !== undefined) throw new RingwayError("ERR_CORRUPT", this.name, fault);
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    const inUse = this.maps.field(Buddy.InUse) * this.unit;
    return inUse > 0 ? `${inUse} of its bytes are allocated` : undefined;
  }
}

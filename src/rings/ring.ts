import { BlockKind, RingFlag, RingHeader } from "../kernel/index.js";
import {
  type Arena,
  checkInteger,
  checkOptions,
  type EventHandle,
  type Located,
  nextPowerOfTwo,
} from "../shm/index.js";
import { formatRing, isMany, RingBase, type Sharing } from "./base.js";
import { type ReaderOptions, RingReader } from "./reader.js";
import { RingWriter, type WriterOptions } from "./writer.js";

/** The settings of `Ring.create` and `EventRing.create`. */
export interface RingOptions {
  /** Items it holds, rounded up to a power of two; from 2 to 2^26, and 4096 by default. */
  capacity?: number;
  /** `"single"` by default. */
  writers?: Sharing;
  /** `"single"` by default. */
  readers?: Sharing;
  /** @internal The first position, for tests that cross 2^31 and 2^32. */
  start?: number;
}

const MAX_CAPACITY = 2 ** 26;

/** A first-in, first-out ring of 32-bit items between threads. kernel/assembly/ring.ts has the algorithm. */
export abstract class ItemRing<T extends number> extends RingBase {
  /** Items that can be read now. */
  get size(): number {
    this.checkAlive();
    return this.arena.kernel.ringSize(this.address);
  }

  /** Opens a writer for the calling thread. A second one throws `ERR_SIDE_TAKEN`, unless `writers` is `"many"`. */
  writer(options: WriterOptions = {}): RingWriter<T> {
    return new RingWriter(this, options);
  }

  /** Opens a reader for the calling thread. A second one throws `ERR_SIDE_TAKEN`, unless `readers` is `"many"`. */
  reader(options: ReaderOptions = {}): RingReader<T> {
    return new RingReader(this, options);
  }
}

/** A ring of signed 32-bit integers. */
export class Ring extends ItemRing<number> {
  /** Makes a ring of integers under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: RingOptions = {}): Ring {
    return new Ring(arena, createRing(arena, BlockKind.Ring, name, options));
  }

  /** Finds a ring of integers that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): Ring {
    return new Ring(arena, arena.directory.open(BlockKind.Ring, name));
  }
}

/** A ring of events. Pushing one gives it away, and popping one makes the thread its owner. */
export class EventRing<T extends EventHandle = EventHandle> extends ItemRing<T> {
  /** Makes a ring of events under a name that is new to the arena. */
  static create<T extends EventHandle = EventHandle>(
    arena: Arena,
    name: string,
    options: RingOptions = {},
  ): EventRing<T> {
    return new EventRing(arena, createRing(arena, BlockKind.EventRing, name, options));
  }

  /** Finds a ring of events that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open<T extends EventHandle = EventHandle>(arena: Arena, name: string): EventRing<T> {
    return new EventRing(arena, arena.directory.open(BlockKind.EventRing, name));
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    return super.describeUse() ?? (this.size > 0 ? `${this.size} events are still in it` : undefined);
  }
}

function createRing(
  arena: Arena,
  kind: BlockKind.Ring | BlockKind.EventRing,
  name: string,
  options: RingOptions,
): Located {
  const { start, ...shape } = options;
  checkOptions(name, shape, ["capacity", "writers", "readers"]);
  const capacity = nextPowerOfTwo(checkInteger(name, "capacity", shape.capacity ?? 4096, 2, MAX_CAPACITY));
  const manyWriters = isMany(name, "writers", shape.writers);
  const flags =
    (manyWriters ? RingFlag.ManyWriters : 0) |
    (isMany(name, "readers", shape.readers) ? RingFlag.ManyReaders : 0) |
    (kind === BlockKind.EventRing ? RingFlag.Events : 0);
  const bytes = RingHeader.Slots + capacity * (manyWriters ? 4 + 8 : 4);
  return arena.directory.create(kind, name, bytes, (ring) => formatRing(arena, ring, capacity, flags, start));
}

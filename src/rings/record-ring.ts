import { BlockKind, RecordHeader, RingFlag, RingHeader } from "../kernel/index.js";
import { type Arena, checkInteger, checkOptions, type Located, nextPowerOfTwo } from "../shm/index.js";
import { formatRing, isMany, RingBase, type Sharing } from "./base.js";
import { RecordReader } from "./record-reader.js";
import { RecordWriter } from "./record-writer.js";

/** The settings of `RecordRing.create`. */
export interface RecordRingOptions {
  /** Bytes, rounded up to a power of two; from 64 to 2^30, and 1 MiB by default. */
  capacity?: number;
  /** `"single"` by default. There is always a single reader. */
  writers?: Sharing;
  /** @internal The first position, for tests that cross 2^31 and 2^32. */
  start?: number;
}

/** A ring of byte records of any length, written and read in place. kernel/assembly/records.ts has the algorithm. */
export class RecordRing extends RingBase {
  /** The ring's memory. Use only the range that a claim or a read has given you. */
  readonly bytes: Uint8Array;
  /** The same memory as `bytes`. */
  readonly view: DataView;
  /** The longest record. It is under half the capacity, so that it always fits in an empty ring. */
  readonly maxLength: number;

  private constructor(arena: Arena, located: Located) {
    super(arena, located);
    this.bytes = new Uint8Array(arena.bytes.buffer, this.address + RingHeader.Slots, this.capacity);
    this.view = new DataView(arena.bytes.buffer, this.address + RingHeader.Slots, this.capacity);
    this.maxLength = (this.capacity >> 1) - RecordHeader.Size;
  }

  /** Makes a ring of byte records under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: RecordRingOptions = {}): RecordRing {
    const { start, ...shape } = options;
    checkOptions(name, shape, ["capacity", "writers"]);
    const capacity = nextPowerOfTwo(checkInteger(name, "capacity", shape.capacity ?? 2 ** 20, 64, 2 ** 30));
    const flags = RingFlag.Records | (isMany(name, "writers", shape.writers) ? RingFlag.ManyWriters : 0);
    const initialize = (ring: number): void => formatRing(arena, ring, capacity, flags, start);
    return new RecordRing(
      arena,
      arena.directory.create(BlockKind.RecordRing, name, RingHeader.Slots + capacity, initialize),
    );
  }

  /** Finds a ring of byte records that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): RecordRing {
    return new RecordRing(arena, arena.directory.open(BlockKind.RecordRing, name));
  }

  /** Bytes in use. A record takes its length plus 8, rounded up to a multiple of 8. */
  get size(): number {
    this.checkAlive();
    return this.arena.kernel.recordUsed(this.address);
  }

  /** Opens a writer for the calling thread. A second one throws `ERR_SIDE_TAKEN`, unless `writers` is `"many"`. */
  writer(): RecordWriter {
    return new RecordWriter(this, this.bytes, this.maxLength);
  }

  /** Opens the ring's one reader. A second throws `ERR_SIDE_TAKEN`. */
  reader(): RecordReader {
    return new RecordReader(this, this.bytes);
  }
}

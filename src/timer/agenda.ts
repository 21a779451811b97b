import { invalidArgument } from "../shm/index.js";

const DIGIT_BITS = 8;
const BUCKETS = 1 << DIGIT_BITS;
/** Enough digits for any safe integer. */
const LEVELS = 7;
/** Entries are stored in chunks of this many, so that a bucket is read from consecutive memory. */
const CHUNK = 32;
/** An entry is its time's low word, its high word, and its value. */
const ENTRY = 3;
const CHUNK_WORDS = CHUNK * ENTRY;
const TWO_32 = 2 ** 32;

/**
 * The pending events of a simulation on one thread: 32-bit values, each at a whole time. `take` jumps the
 * clock to the earliest, and values of the same time come out in the order in which they were added.
 * Unlike a timer, an entry cannot be moved or cancelled, which is what makes it cheap.
 *
 * It is a radix heap (Ahuja, Mehlhorn, Orlin and Tarjan): an entry waits in the bucket for the highest
 * digit in which its time differs from now, and moves down when the clock reaches that bucket.
 */
export class Agenda {
  /** How many entries are pending. */
  size = 0;
  /** The clock's low and high word. */
  private readonly clock = new Int32Array(2);
  private entries = new Int32Array(64 * CHUNK_WORDS);
  /** For each chunk, the next of its bucket or of the free list. Chunk 0 is never used. */
  private links = new Int32Array(64);
  private freeChunk = 0;
  private chunksUsed = 1;
  /** For each bucket, the indexes in `entries` of its first entry and of the place after its last; 0 if it is empty. */
  private readonly heads = new Int32Array(LEVELS * BUCKETS);
  private readonly tails = new Int32Array(LEVELS * BUCKETS);
  /** A bit for each bucket that has entries, and a bit for each of those words that is not 0. */
  private readonly occupied = new Int32Array((LEVELS * BUCKETS) >> 5);
  private readonly summary = new Int32Array(2);

  /** The time of the entry last taken; 0 at first. */
  get now(): number {
    return this.clock[1] * TWO_32 + (this.clock[0] >>> 0);
  }

  /** The time of the next entry, or `Infinity`. It may read many entries, so a loop should prefer `take`'s limit. */
  get next(): number {
    const bucket = this.firstBucket();
    return bucket < 0 ? Infinity : this.earliestIn(bucket);
  }

  /** Adds `value` at `time`, which must not be before `now`. */
  add(time: number, value: number): void {
    if (!(time >= this.now && Number.isSafeInteger(time)) || (value | 0) !== value) this.refuse(time, value);
    this.file(time | 0, (time / TWO_32) | 0, value);
    this.size++;
  }

  /** Moves the clock to the next entry, and returns its value; `undefined` if there is none at or before `limit`. */
  take(limit = Infinity): number | undefined {
    const { heads, clock } = this;
    if (heads[clock[0] & (BUCKETS - 1)] === 0 ? !this.advance(limit) : this.now > limit) return undefined;
    const bucket = clock[0] & (BUCKETS - 1);
    const at = heads[bucket];
    if (at + ENTRY === this.tails[bucket]) {
      this.empty(bucket);
      this.recycle(at);
    } else {
      heads[bucket] = this.following(at, true);
    }
    this.size--;
    return this.entries[at + 2];
  }

  private refuse(time: number, value: number): never {
    if ((value | 0) !== value) throw invalidArgument("agenda", "value", "a signed 32-bit integer", value);
    throw invalidArgument("agenda", "time", `an integer from ${this.now} on`, time);
  }

  private file(low: number, high: number, value: number): void {
    const { clock, tails } = this;
    const differs = high ^ clock[1];
    const level =
      differs !== 0 ? 4 + ((31 - Math.clz32(differs)) >> 3) : (31 - Math.clz32((low ^ clock[0]) | 1)) >> 3;
    const bucket = (level << DIGIT_BITS) | (((differs !== 0 ? high : low) >>> (level << 3)) & (BUCKETS - 1));
    let at = tails[bucket];
    if (at % CHUNK_WORDS === 0) at = this.extend(bucket, at);
    const { entries } = this;
    entries[at] = low;
    entries[at + 1] = high;
    entries[at + 2] = value;
    tails[bucket] = at + ENTRY;
  }

  /** Gives a bucket whose last chunk ends at `end` another, and returns the index of its start. */
  private extend(bucket: number, end: number): number {
    let chunk = this.freeChunk;
    if (chunk !== 0) this.freeChunk = this.links[chunk];
    else if ((chunk = this.chunksUsed++) === this.links.length) this.grow();
    if (end !== 0) {
      this.links[end / CHUNK_WORDS - 1] = chunk;
    } else {
      this.heads[bucket] = chunk * CHUNK_WORDS;
      this.occupied[bucket >> 5] |= 1 << bucket;
      this.summary[bucket >> 10] |= 1 << (bucket >> 5);
    }
    return chunk * CHUNK_WORDS;
  }

  private grow(): void {
    const { entries, links } = this;
    (this.entries = new Int32Array(2 * entries.length)).set(entries);
    (this.links = new Int32Array(2 * links.length)).set(links);
  }

  private recycle(at: number): void {
    const chunk = (at / CHUNK_WORDS) | 0;
    this.links[chunk] = this.freeChunk;
    this.freeChunk = chunk;
  }

  /** The index of the entry after the one at `at`, which must not be its bucket's last. */
  private following(at: number, recycles: boolean): number {
    if ((at + ENTRY) % CHUNK_WORDS !== 0) return at + ENTRY;
    const next = this.links[(at / CHUNK_WORDS) | 0] * CHUNK_WORDS;
    if (recycles) this.recycle(at);
    return next;
  }

  private empty(bucket: number): void {
    this.heads[bucket] = this.tails[bucket] = 0;
    if ((this.occupied[bucket >> 5] &= ~(1 << bucket)) === 0)
      this.summary[bucket >> 10] &= ~(1 << (bucket >> 5));
  }

  private firstBucket(): number {
    const half = this.summary[0] !== 0 ? 0 : 1;
    if (this.summary[half] === 0) return -1;
    const word = (half << 5) + lowestBit(this.summary[half]);
    return (word << 5) + lowestBit(this.occupied[word]);
  }

  private earliestIn(bucket: number): number {
    const { entries } = this;
    const last = this.tails[bucket] - ENTRY;
    let earliest = Infinity;
    for (let at = this.heads[bucket]; ; at = this.following(at, false)) {
      earliest = Math.min(earliest, entries[at + 1] * TWO_32 + (entries[at] >>> 0));
      // The entries of a bucket of the lowest level all have one time.
      if (at === last || bucket < BUCKETS) return earliest;
    }
  }

  /** Moves the clock to the earliest entry, unless that is after `limit`, and spreads its bucket over the lower levels. */
  private advance(limit: number): boolean {
    const bucket = this.firstBucket();
    if (bucket < 0) return false;
    const time = this.earliestIn(bucket);
    if (time > limit) return false;
    this.clock[0] = time;
    this.clock[1] = time / TWO_32;
    if (bucket < BUCKETS) return true;
    const last = this.tails[bucket] - ENTRY;
    let at = this.heads[bucket];
    this.empty(bucket);
    for (; ; at = this.following(at, true)) {
      const { entries } = this;
      this.file(entries[at], entries[at + 1], entries[at + 2]);
      if (at === last) break;
    }
    this.recycle(at);
    return true;
  }
}

function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}

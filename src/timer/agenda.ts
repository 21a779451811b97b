import { invalidArgument } from "../shm/index.js";

const DIGIT_BITS = 8;
const BUCKETS = 1 << DIGIT_BITS;
/** Enough digits for any safe integer. */
const LEVELS = 7;
/** An entry is its time's low word, its high word, and its value. */
const ENTRY = 3;
/** A bucket is a list of chunks of 128 words, so that it is read from consecutive memory. */
const CHUNK_BITS = 7;
/** A chunk holds 42 entries, and at this index the place of the next chunk of its bucket or of the free list. */
const LINK = 126;
const IN_CHUNK = (1 << CHUNK_BITS) - 1;
const WORDS_IN_LINE = 16;
const TWO_32 = 2 ** 32;
/** How many ticks a bucket of each level covers. */
const SPANS = Float64Array.from({ length: LEVELS }, (_, level) => BUCKETS ** level);

/**
 * The pending events of a simulation on one thread: 32-bit values, each at a whole time. `take` jumps the
 * clock to the earliest, and values of the same time come out in the order in which they were added.
 * Unlike a timer, an entry cannot be moved or cancelled, which is what makes it cheap.
 *
 * It is a radix heap (Ahuja, Mehlhorn, Orlin and Tarjan): an entry waits in the bucket for the highest
 * digit in which its time differs from now, and moves down when the clock reaches that bucket.
 */
export class Agenda {
  private pending = 0;
  /** The clock's low and high word. */
  private low = 0;
  private high = 0;
  /** The same as one number. It starts as no small integer, so that V8 lays the field out for any. */
  private time = NaN;
  private entries = new Int32Array(64 << CHUNK_BITS);
  private freeChunk = 0;
  /** Chunk 0 holds no entries. */
  private firstUnused = 1 << CHUNK_BITS;
  /** For each bucket, the indexes in `entries` of its first entry and of the place after its last; 0 if it is empty. */
  private readonly heads = new Int32Array(LEVELS * BUCKETS);
  private readonly tails = new Int32Array(LEVELS * BUCKETS);
  /** A bit for each bucket that has entries, and a bit for each of those words that is not 0. */
  private readonly occupied = new Int32Array((LEVELS * BUCKETS) >> 5);
  private readonly summary = new Int32Array(2);

  constructor() {
    this.time = 0;
  }

  /** How many entries are pending. */
  get size(): number {
    return this.pending;
  }

  /** The time of the entry last taken; 0 at first. */
  get now(): number {
    return this.time;
  }

  /** The time of the next entry, or `Infinity`. It may read many entries, so a loop should prefer `take`'s limit. */
  get next(): number {
    const bucket = this.firstBucket();
    return bucket < 0 ? Infinity : this.earliestIn(bucket);
  }

  /** Adds `value` at `time`, which must not be before `now`. */
  add(time: number, value: number): void {
    if (!(time >= this.now && Number.isSafeInteger(time)) || (value | 0) !== value) this.refuse(time, value);
    this.put(time, value);
  }

  /** @internal As `add`, for a caller that has made sure of its arguments. */
  put(time: number, value: number): void {
    this.file(time | 0, (time / TWO_32) | 0, value);
    this.pending++;
  }

  /** Moves the clock to the next entry, and returns its value; `undefined` if there is none at or before `limit`. */
  take(limit = Infinity): number | undefined {
    const { heads } = this;
    if (heads[this.low & (BUCKETS - 1)] === 0 ? !this.advance(limit) : this.now > limit) return undefined;
    const bucket = this.low & (BUCKETS - 1);
    const at = heads[bucket];
    if (at + ENTRY === this.tails[bucket]) {
      this.empty(bucket);
      this.recycle(at);
    } else {
      heads[bucket] = this.following(at, true);
    }
    this.pending--;
    return this.entries[at + 2];
  }

  /** @internal As `take`, for all the entries of the next time. It puts their values in `into`, and returns how many. */
  takeAll(limit: number, into: number[]): number {
    const { heads } = this;
    if (heads[this.low & (BUCKETS - 1)] === 0 ? !this.advance(limit) : this.now > limit) return 0;
    const { entries } = this;
    const bucket = this.low & (BUCKETS - 1);
    const last = this.tails[bucket] - ENTRY;
    let count = 0;
    for (let at = heads[bucket]; at !== last; at = this.following(at, true)) into[count++] = entries[at + 2];
    into[count++] = entries[last + 2];
    this.empty(bucket);
    this.recycle(last);
    this.pending -= count;
    return count;
  }

  /**
   * @internal Takes the earliest entries, as many as share a bucket and fit, and moves the clock to the latest of them.
   * They are not sorted, but those of one time are in the order of adding. Returns how many. The agenda must have one.
   */
  takeSome(times: Float64Array, values: Int32Array): number {
    let bucket = this.firstBucket();
    for (; bucket >= BUCKETS && !this.fits(bucket, times.length); bucket = this.firstBucket()) {
      this.setClock(this.startOf(bucket));
      this.spread(bucket);
    }
    const { entries } = this;
    const last = this.tails[bucket] - ENTRY;
    let at = this.heads[bucket];
    let count = 0;
    let latest = 0;
    for (; count < times.length; at = this.following(at, true)) {
      const time = (times[count] = entries[at + 1] * TWO_32 + (entries[at] >>> 0));
      values[count++] = entries[at + 2];
      if (time > latest) latest = time;
      if (at !== last) continue;
      this.empty(bucket);
      this.recycle(at);
      break;
    }
    if (this.tails[bucket] !== 0) this.heads[bucket] = at;
    this.pending -= count;
    this.setClock(latest);
    return count;
  }

  /** Whether a bucket's chunks could hold no more than so many entries. */
  private fits(bucket: number, most: number): boolean {
    const last = this.tails[bucket] & ~IN_CHUNK;
    let chunk = this.heads[bucket] & ~IN_CHUNK;
    for (; chunk !== last && most >= 0; chunk = this.entries[chunk + LINK]) most -= LINK / ENTRY;
    return most >= LINK / ENTRY;
  }

  /** The first time that a bucket is for. */
  private startOf(bucket: number): number {
    const span = SPANS[bucket >> DIGIT_BITS];
    return (Math.floor(this.now / (span * BUCKETS)) * BUCKETS + (bucket & (BUCKETS - 1))) * span;
  }

  private refuse(time: number, value: number): never {
    if ((value | 0) !== value) throw invalidArgument("agenda", "value", "a signed 32-bit integer", value);
    throw invalidArgument("agenda", "time", `an integer from ${this.now} on`, time);
  }

  private file(low: number, high: number, value: number): void {
    const { tails } = this;
    const differs = high ^ this.high;
    const level =
      differs !== 0 ? 4 + ((31 - Math.clz32(differs)) >> 3) : (31 - Math.clz32((low ^ this.low) | 1)) >> 3;
    const bucket = (level << DIGIT_BITS) | (((differs !== 0 ? high : low) >>> (level << 3)) & (BUCKETS - 1));
    let at = tails[bucket];
    if (at === 0 || (at & IN_CHUNK) === LINK) at = this.extend(bucket, at);
    const { entries } = this;
    entries[at] = low;
    entries[at + 1] = high;
    entries[at + 2] = value;
    tails[bucket] = at + ENTRY;
  }

  /** Gives a bucket whose last chunk ends at `end` another, and returns the index of its start. */
  private extend(bucket: number, end: number): number {
    let chunk = this.freeChunk;
    if (chunk !== 0) {
      this.freeChunk = this.entries[chunk + LINK];
    } else {
      const { entries } = this;
      chunk = this.firstUnused;
      this.firstUnused += 1 << CHUNK_BITS;
      if (chunk === entries.length) (this.entries = new Int32Array(2 * entries.length)).set(entries);
    }
    if (end !== 0) {
      this.entries[end] = chunk;
    } else {
      this.occupy(bucket, chunk);
    }
    return chunk;
  }

  private occupy(bucket: number, head: number): void {
    this.heads[bucket] = head;
    this.occupied[bucket >> 5] |= 1 << bucket;
    this.summary[bucket >> 10] |= 1 << (bucket >> 5);
  }

  private recycle(at: number): void {
    this.entries[(at & ~IN_CHUNK) + LINK] = this.freeChunk;
    this.freeChunk = at & ~IN_CHUNK;
  }

  /** The index of the entry after the one at `at`, which must not be its bucket's last. */
  private following(at: number, recycles: boolean): number {
    if (((at + ENTRY) & IN_CHUNK) !== LINK) return at + ENTRY;
    const next = this.entries[at + ENTRY];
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

  /** Moves the clock to the earliest entry, unless that is after `limit`. */
  private advance(limit: number): boolean {
    for (let bucket; (bucket = this.firstBucket()) >= 0;) {
      if (bucket < BUCKETS || this.hasOneTime(bucket)) return this.jumpTo(bucket, limit);
      // A bucket's start is known without reading it, but will do only if all of it is within the limit.
      const span = SPANS[bucket >> DIGIT_BITS];
      const start = this.startOf(bucket);
      const time = start + span - 1 <= limit || start > limit ? start : this.earliestIn(bucket);
      if (time > limit) return false;
      this.setClock(time);
      this.spread(bucket);
    }
    return false;
  }

  private setClock(time: number): void {
    this.time = time;
    this.low = time | 0;
    this.high = (time / TWO_32) | 0;
  }

  private hasOneTime(bucket: number): boolean {
    const { entries } = this;
    const last = this.tails[bucket] - ENTRY;
    for (let at = this.heads[bucket]; at !== last; at = this.following(at, false))
      if (entries[at] !== entries[last] || entries[at + 1] !== entries[last + 1]) return false;
    return true;
  }

  /** Moves the clock to the first bucket, whose entries have one time. They go to the lowest level as the list that they are. */
  private jumpTo(bucket: number, limit: number): boolean {
    const { entries, heads, tails } = this;
    const head = heads[bucket];
    const time = entries[head + 1] * TWO_32 + (entries[head] >>> 0);
    if (time > limit) return false;
    this.setClock(time);
    if (bucket < BUCKETS) return true;
    const lowest = entries[head] & (BUCKETS - 1);
    tails[lowest] = tails[bucket];
    this.empty(bucket);
    this.occupy(lowest, head);
    return true;
  }

  /** Files the entries of the bucket that the clock has reached in lower levels. */
  private spread(bucket: number): void {
    const last = this.tails[bucket] - ENTRY;
    let at = this.heads[bucket];
    this.empty(bucket);
    for (; ; at = this.following(at, true)) {
      const { entries } = this;
      if ((at & IN_CHUNK) === 0 && (at ^ last) > IN_CHUNK) this.prefetch(entries[at + LINK]);
      this.file(entries[at], entries[at + 1], entries[at + 2]);
      if (at === last) break;
    }
    this.recycle(at);
  }

  /** Reads each cache line of a chunk, so that their misses overlap with each other and with the work on the one before. */
  private prefetch(chunk: number): void {
    const { entries } = this;
    let bits = 0;
    for (let at = chunk + WORDS_IN_LINE - 1; at <= chunk + IN_CHUNK; at += WORDS_IN_LINE) bits |= entries[at];
    this.entries[0] = bits;
  }
}

function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}

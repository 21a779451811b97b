// Many deadlines, of which the earliest are kept sorted in an array, as in the ladder queue of Tang, Goh and Thng.
import { Agenda } from "../timer/index.js";

/** The most entries that are taken from the agenda and sorted at once. */
const MOST_SORTED = 1024;
/** The owner hears of so many values at a time. */
const AHEAD = 32;
/** Sorting by insertion may move entries this many times each, on average, before a general sort takes over. */
const MOVES_EACH = 16;

/** Hears of values shortly before their time, so that it can overlap their cache misses. */
export interface Prefetcher {
  prefetch(values: Int32Array, start: number, end: number): void;
}

// What is needed only during a sort serves all the ladders of a thread.
const takenTimes = new Float64Array(MOST_SORTED);
const takenValues = new Int32Array(MOST_SORTED);
const binStarts = new Int32Array(MOST_SORTED + 1);

/** Values at whole times, from `floor` on. They come out by time, and those of one time in the order of adding. */
export class Ladder {
  private readonly agenda = new Agenda();
  /** The sorted entries, from `at` up to `end`. */
  private readonly times = new Float64Array(AHEAD + MOST_SORTED);
  private readonly values = new Int32Array(AHEAD + MOST_SORTED);
  private at = 0;
  private end = 0;

  constructor(private readonly owner: Prefetcher) {}

  /** The time of the last entry that has been sorted. Nothing can be added before it. */
  get floor(): number {
    return this.agenda.now;
  }

  /** The earliest time, or `Infinity`. */
  get next(): number {
    if (this.at === this.end) this.refill();
    return this.at < this.end ? this.times[this.at] : Infinity;
  }

  add(time: number, value: number): void {
    this.agenda.put(time, value);
  }

  /** Removes the entry whose time `next` has just given. */
  take(): number {
    const { at } = this;
    if ((at & (AHEAD - 1)) === 0) this.owner.prefetch(this.values, at, Math.min(at + AHEAD, this.end));
    this.at = at + 1;
    return this.values[at];
  }

  private refill(): void {
    this.at = this.end = 0;
    while (this.end < AHEAD && this.agenda.size > 0) {
      const count = this.agenda.takeSome(takenTimes, takenValues);
      this.distribute(count);
      if (!this.tidy(count)) this.sortAny(count);
      this.end += count;
    }
  }

  /** Appends the entries that were taken, nearly in order: it deals them into as many bins, each for an equal span of time. */
  private distribute(count: number): void {
    const { times, values, end, floor } = this;
    let first = floor;
    for (let i = 0; i < count; i++) if (takenTimes[i] < first) first = takenTimes[i];
    const binsPerTick = (count - 1) / (floor - first + 1);
    for (let bin = 0; bin <= count; bin++) binStarts[bin] = 0;
    for (let i = 0; i < count; i++) binStarts[(((takenTimes[i] - first) * binsPerTick) | 0) + 1]++;
    for (let bin = 1; bin < count; bin++) binStarts[bin] += binStarts[bin - 1];
    for (let i = 0; i < count; i++) {
      const to = end + binStarts[((takenTimes[i] - first) * binsPerTick) | 0]++;
      times[to] = takenTimes[i];
      values[to] = takenValues[i];
    }
  }

  /** Sorts what was appended by insertion. Gives up if it is too far out of order for that. */
  private tidy(count: number): boolean {
    const { times, values, end } = this;
    for (let next = end + 1, moves = MOVES_EACH * count; next < end + count; next++) {
      const time = times[next];
      if (times[next - 1] <= time) continue;
      const value = values[next];
      let to = next;
      for (; to > end && times[to - 1] > time; to--) {
        times[to] = times[to - 1];
        values[to] = values[to - 1];
      }
      times[to] = time;
      values[to] = value;
      if ((moves -= next - to) < 0) return false;
    }
    return true;
  }

  private sortAny(count: number): void {
    const order = Array.from({ length: count }, (_, i) => i).sort((a, b) => takenTimes[a] - takenTimes[b]);
    order.forEach((from, to) => {
      this.times[this.end + to] = takenTimes[from];
      this.values[this.end + to] = takenValues[from];
    });
  }
}

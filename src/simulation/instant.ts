import type { Calendar } from "./calendar.js";

/** Entries, and the rank of each. */
class Ranked {
  readonly entries: number[] = [];
  readonly ranks: number[] = [];
}

/** The calendar's entries for one instant. They come out by rank, and those of one rank in the order of adding. */
export class Instant {
  private list = new Ranked();
  /** What `list` is merged into. The two then change places. */
  private spare = new Ranked();
  private first = 0;
  private end = 0;

  constructor(private readonly ranker: { rankOf(entry: number): number }) {}

  /** Takes the calendar's next instant. False if there is none up to `limitNs`. */
  fill(calendar: Calendar, limitNs: number): boolean {
    this.first = 0;
    this.end = calendar.takeAll(limitNs, this.list.entries);
    if (this.end > 1) this.sort();
    return this.end > 0;
  }

  take(): number | undefined {
    return this.first < this.end ? this.list.entries[this.first++] : undefined;
  }

  /** A natural merge sort. The entries are mostly in a few sorted runs, since the instants that made them were in order. */
  private sort(): void {
    const { end, ranker } = this;
    const { entries, ranks } = this.list;
    for (let at = 0; at < end; at++) ranks[at] = ranker.rankOf(entries[at]);
    for (let merges = 0; merges !== 1;) {
      let middle = this.endOfRun(0);
      if (middle === end) return;
      merges = 0;
      for (let start = 0; start < end; merges++) {
        const stop = this.endOfRun(middle);
        this.merge(start, middle, stop);
        start = stop;
        middle = this.endOfRun(start);
      }
      const merged = this.spare;
      this.spare = this.list;
      this.list = merged;
    }
  }

  private endOfRun(start: number): number {
    const { end } = this;
    const { ranks } = this.list;
    let at = start + 1;
    while (at < end && ranks[at - 1] <= ranks[at]) at++;
    return Math.min(at, end);
  }

  private merge(start: number, middle: number, stop: number): void {
    const { entries, ranks } = this.list;
    const { entries: toEntries, ranks: toRanks } = this.spare;
    for (let to = start, left = start, right = middle; to < stop; to++) {
      const from = right === stop || (left < middle && ranks[left] <= ranks[right]) ? left++ : right++;
      toEntries[to] = entries[from];
      toRanks[to] = ranks[from];
    }
  }
}

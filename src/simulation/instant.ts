import type { Agenda } from "../timer/index.js";

/** Sorting by insertion may move entries this many times each, on average, before a general sort takes over. */
const MOVES_EACH = 8;

/** The agenda's entries for one instant. They come out by rank, and those of one rank in the order of adding. */
export class Instant {
  private readonly entries: number[] = [];
  private readonly ranks: number[] = [];
  private first = 0;
  private end = 0;

  constructor(private readonly ranker: { rankOf(entry: number): number }) {}

  /** Takes the agenda's next instant. False if there is none up to `limitNs`. */
  fill(agenda: Agenda, limitNs: number): boolean {
    this.first = 0;
    this.end = agenda.takeAll(limitNs, this.entries);
    if (this.end > 1) this.sort();
    return this.end > 0;
  }

  take(): number | undefined {
    return this.first < this.end ? this.entries[this.first++] : undefined;
  }

  /** Entries are mostly few or nearly in order, since the instant that made them was in order. */
  private sort(): void {
    const { entries, ranks, end, ranker } = this;
    for (let at = 0; at < end; at++) ranks[at] = ranker.rankOf(entries[at]);
    for (let next = 1, moves = MOVES_EACH * end; next < end; next++) {
      const rank = ranks[next];
      if (rank >= ranks[next - 1]) continue;
      const entry = entries[next];
      let at = next;
      for (; at > 0 && ranks[at - 1] > rank; at--) {
        entries[at] = entries[at - 1];
        ranks[at] = ranks[at - 1];
      }
      entries[at] = entry;
      ranks[at] = rank;
      if ((moves -= next - at) < 0) return this.sortAny();
    }
  }

  private sortAny(): void {
    const { entries, ranks, end } = this;
    const unsorted = entries.slice(0, end);
    const order = unsorted.map((_, index) => index).sort((a, b) => ranks[a] - ranks[b]);
    for (let at = 0; at < end; at++) entries[at] = unsorted[order[at]];
  }
}

// The order of the rows: most bytes first, and ties by key, so that it does not depend on the number of workers.
import { type FlowRecords, Key, Total } from "./records.js";

/** Flows are sorted by one 32-bit column after another: the upper and lower half of the bytes, and then the key's words. */
const enum Column {
  HighBytes,
  LowBytes,
  Key,
  Count = 12,
}

/** Up to this many flows are sorted by comparing them. */
const SHORT_RUN = 12;

function compareFlows({ keys, totals }: FlowRecords, a: number, b: number): number {
  let difference = totals[b * Total.Size + Total.Bytes] - totals[a * Total.Size + Total.Bytes];
  for (let i = 0; difference === 0 && i < Key.Size; i++)
    difference = (keys[a * Key.Size + i] >>> 0) - (keys[b * Key.Size + i] >>> 0);
  return difference;
}

/**
 * A radix sort, since comparing two of millions of flows misses the cache twice. One column's words are copied beside the
 * flows' numbers and sorted there, a byte at a time. Each run of equal words is then sorted by the next column.
 */
class Sorter {
  readonly order: Int32Array;
  private readonly words: Int32Array;
  private readonly spareOrder: Int32Array;
  private readonly spareWords: Int32Array;
  private readonly places = new Int32Array(256);

  constructor(private readonly records: FlowRecords) {
    const { count } = records;
    this.order = new Int32Array(count);
    this.words = new Int32Array(count);
    this.spareOrder = new Int32Array(count);
    this.spareWords = new Int32Array(count);
    for (let flow = 0; flow < count; flow++) this.order[flow] = flow;
  }

  sort(start: number, end: number, column: number): void {
    if (end - start <= SHORT_RUN) return this.sortByInsertion(start, end);
    if (column === Column.Count) return;
    const { words } = this;
    const varying = this.fetch(start, end, column);
    for (let shift = 0; shift < 32; shift += 8)
      if (((varying >>> shift) & 255) !== 0) this.sortByByte(start, end, shift);
    for (let first = start, next; first < end; first = next) {
      next = first + 1;
      while (next < end && words[next] === words[first]) next++;
      if (next - first > 1) this.sort(first, next, column + 1);
    }
  }

  /** Copies a column into `words`, and returns the bits that are not the same in all of them. */
  private fetch(start: number, end: number, column: number): number {
    const { order, words } = this;
    const { keys, totals } = this.records;
    const scale = column === Column.HighBytes ? 2 ** -32 : 1;
    let varying = 0;
    for (let i = start; i < end; i++) {
      words[i] =
        column < Column.Key
          ? ~(totals[order[i] * Total.Size + Total.Bytes] * scale)
          : keys[order[i] * Key.Size + column - Column.Key];
      varying |= words[i] ^ words[start];
    }
    return varying;
  }

  /** Keeps the order of those whose byte is the same. */
  private sortByByte(start: number, end: number, shift: number): void {
    const { order, words, spareOrder, spareWords, places } = this;
    places.fill(0);
    for (let i = start; i < end; i++) places[(words[i] >> shift) & 255]++;
    for (let byte = 0, place = start; byte < 256; byte++) {
      const count = places[byte];
      places[byte] = place;
      place += count;
    }
    for (let i = start; i < end; i++) {
      const place = places[(words[i] >> shift) & 255]++;
      spareOrder[place] = order[i];
      spareWords[place] = words[i];
    }
    order.set(spareOrder.subarray(start, end), start);
    words.set(spareWords.subarray(start, end), start);
  }

  private sortByInsertion(start: number, end: number): void {
    const { order, records } = this;
    for (let i = start + 1; i < end; i++) {
      const flow = order[i];
      let place = i;
      for (; place > start && compareFlows(records, order[place - 1], flow) > 0; place--)
        order[place] = order[place - 1];
      order[place] = flow;
    }
  }
}

/** The flows' numbers, in the order of `compareFlows`. */
export function sortFlows(records: FlowRecords): Int32Array {
  return sortRuns(records, [records.count]);
}

/** As `sortFlows`, for each run of flows by itself. `ends` has the number that follows each run's last. */
export function sortRuns(records: FlowRecords, ends: number[]): Int32Array {
  const sorter = new Sorter(records);
  for (let i = 0; i < ends.length; i++) sorter.sort(i === 0 ? 0 : ends[i - 1], ends[i], Column.HighBytes);
  return sorter.order;
}

/** Kept, so that V8 cannot leave out the loads of `loadAhead`. */
const loaded = new Float64Array(1);

/** Brings some flows of a sorted order into the cache. They lie anywhere, and in this short loop their misses overlap. */
export function loadAhead(
  { keys, totals }: FlowRecords,
  order: Int32Array,
  start: number,
  end: number,
): void {
  let sum = 0;
  for (let i = start; i < end; i++) {
    const key = order[i] * Key.Size;
    const total = order[i] * Total.Size;
    sum += keys[key] + keys[key + Key.Size - 1] + totals[total] + totals[total + Total.Size - 1];
  }
  loaded[0] = sum;
}

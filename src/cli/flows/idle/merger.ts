import { sortRuns } from "../order.js";
import { type FlowRecords, Key, type OrderedFlows, Total } from "../records.js";
import { Ended, type Endings } from "./protocol.js";

/** One worker's records that cannot be printed yet, in the batches in which they came. */
class Backlog {
  /** The worker has sent all that end in this tick or before. */
  through = -Infinity;
  private readonly batches = new Map<number, { doubles: Float64Array; words: Int32Array }>();
  /** The first batch's number, and where its first record is that has not been taken. */
  private first = 0;
  private at = 0;

  /** That of the first record, or `Infinity`. */
  get tick(): number {
    return this.batches.get(this.first)?.doubles[this.at + Ended.Tick] ?? Infinity;
  }

  add(records: Uint8Array): void {
    // A copy starts its buffer, as doubles must.
    const { buffer } = new Uint8Array(records);
    const batch = { doubles: new Float64Array(buffer), words: new Int32Array(buffer) };
    this.batches.set(this.first + this.batches.size, batch);
  }

  /** Moves the leading records that end in `tick` to `into`. */
  take(tick: number, into: FlowRecords): void {
    while (this.tick === tick) {
      const { doubles, words } = this.batches.get(this.first)!;
      let { at } = this;
      for (; at < doubles.length && doubles[at + Ended.Tick] === tick; at += Ended.Size) {
        if (into.count * Key.Size === into.keys.length) enlarge(into);
        const { keys, totals } = into;
        const flow = into.count++;
        for (let i = 0; i < Total.Size; i++) totals[flow * Total.Size + i] = doubles[at + Ended.Totals + i];
        for (let i = 0; i < Key.Size; i++) keys[flow * Key.Size + i] = words[2 * (at + Ended.Key) + i];
      }
      this.at = at < doubles.length ? at : 0;
      if (at === doubles.length) this.batches.delete(this.first++);
    }
  }
}

function enlarge(records: FlowRecords): void {
  const { keys, totals } = records;
  (records.keys = new Int32Array(2 * keys.length)).set(keys);
  (records.totals = new Float64Array(2 * totals.length)).set(totals);
}

/**
 * Puts the workers' records in an order that depends on the input alone: by the tick at which they end, then
 * as without --idle. A tick is printed once every worker has passed it.
 */
export class Merger {
  printed = 0;
  private readonly backlogs: Backlog[];
  private readonly freed = { count: 0, keys: new Int32Array(Key.Size), totals: new Float64Array(Total.Size) };

  constructor(workers: number) {
    this.backlogs = Array.from({ length: workers }, () => new Backlog());
  }

  /** Takes in a message, and returns the flows that it frees, if any. They are good until the next call. */
  add({ worker, through, records }: Endings): OrderedFlows | undefined {
    const { backlogs, freed } = this;
    if (records.length > 0) backlogs[worker].add(records);
    backlogs[worker].through = through;
    const limit = Math.min(...backlogs.map((backlog) => backlog.through));
    freed.count = 0;
    const tickEnds: number[] = [];
    for (let tick; (tick = this.earliestTick()) <= limit && tick < Infinity;) {
      for (const backlog of backlogs) backlog.take(tick, freed);
      tickEnds.push(freed.count);
    }
    this.printed += freed.count;
    return freed.count > 0 ? { records: freed, order: sortRuns(freed, tickEnds) } : undefined;
  }

  private earliestTick(): number {
    return this.backlogs.reduce((least, { tick }) => Math.min(least, tick), Infinity);
  }
}

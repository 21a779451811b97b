import { FLOW_KEY_WORDS, type Packet } from "../../../index.js";
import type { RowFormat } from "../../terminal.js";
import { compareFlows, flowLine } from "../rows.js";
import { Total } from "../table.js";
import { Batch, RECORD_KEY, RECORD_SIZE, RECORD_TOTALS } from "./protocol.js";

/**
 * Puts the workers' records in an order that depends on the input alone: by the tick at which they end, then
 * as without --idle. A tick is printed once every worker has passed it.
 */
export class Merger {
  printed = 0;
  private readonly through: Float64Array;
  /** Runs of records that cannot be printed yet, by the tick at which they end. */
  private readonly held = new Map<number, Float64Array[]>();
  private printedThrough = -Infinity;

  constructor(
    workers: number,
    private readonly format: RowFormat,
  ) {
    this.through = new Float64Array(workers).fill(-Infinity);
  }

  /** Takes in a batch, and returns the lines that it frees, if any. */
  add(packet: Packet): Iterable<string> | undefined {
    const { held, through } = this;
    const batch = new Float64Array(packet.toBytes().buffer);
    for (let start: number = Batch.Size, end; start < batch.length; start = end) {
      const tick = batch[start];
      for (end = start; batch[end] === tick;) end += RECORD_SIZE;
      if (!held.has(tick)) held.set(tick, []);
      held.get(tick)!.push(batch.subarray(start, end));
    }
    through[packet.mark] = Math.max(through[packet.mark], batch[Batch.Through]);
    const limit = Math.min(...through);
    if (limit === this.printedThrough) return undefined;
    const ticks = this.ticksThrough(limit);
    this.printedThrough = limit;
    return ticks.length > 0 ? this.lines(ticks) : undefined;
  }

  /** The held ticks up to `limit`, in order, found by whichever way has fewer to look at. */
  private ticksThrough(limit: number): number[] {
    const { held, printedThrough } = this;
    const span = limit - printedThrough;
    if (span < held.size)
      return Array.from({ length: span }, (_, i) => printedThrough + 1 + i).filter((tick) => held.has(tick));
    return [...held.keys()].filter((tick) => tick <= limit).sort((a, b) => a - b);
  }

  private *lines(ticks: number[]): Generator<string> {
    for (const tick of ticks) {
      const runs = this.held.get(tick)!;
      this.held.delete(tick);
      const size = runs.reduce((sum, run) => sum + run.length / RECORD_SIZE, 0);
      const records = {
        count: 0,
        keys: new Int32Array(size * FLOW_KEY_WORDS),
        totals: new Float64Array(size * Total.Size),
      };
      for (const run of runs) {
        for (let at = 0; at < run.length; at += RECORD_SIZE, records.count++) {
          records.totals.set(run.subarray(at + RECORD_TOTALS, at + RECORD_KEY), records.count * Total.Size);
          records.keys.set(
            new Int32Array(run.buffer, run.byteOffset + 8 * (at + RECORD_KEY), FLOW_KEY_WORDS),
            records.count * FLOW_KEY_WORDS,
          );
        }
      }
      this.printed += size;
      const order = Array.from({ length: size }, (_, flow) => flow).sort((a, b) =>
        compareFlows(records, a, b),
      );
      for (const flow of order) yield flowLine(records, flow, this.format);
    }
  }
}

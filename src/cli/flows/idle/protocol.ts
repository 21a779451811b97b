// What the steps of `flows --idle` tell each other: clock → workers → merger.
import { FLOW_KEY_WORDS } from "../../../index.js";
import { Total } from "../table.js";

export const TICK_NS = 1_000_000;

/** The clock stage writes the time in each packet's user area, as two doubles. */
export const enum Time {
  Ticks = 0,
  /** Nanoseconds into the tick. */
  Rest = 8,
  Size = 16,
}

/** The mark of an empty packet that only tells a worker the time. */
export const TIME_ONLY = 1;

/** A worker's batch is doubles: this header, then records. Its packet's mark is the worker's number. */
export const enum Batch {
  /** The worker has sent every record that ends at or before this tick. */
  Through,
  Size,
}

/** A record is the tick at which it ends, the flow's totals, and its key. */
export const RECORD_TOTALS = 1;
export const RECORD_KEY = RECORD_TOTALS + Total.Size;
export const RECORD_SIZE = RECORD_KEY + FLOW_KEY_WORDS / 2;
/** As many as fit in an ordinary packet. */
export const RECORDS_PER_BATCH = Math.floor((2048 / 8 - Batch.Size) / RECORD_SIZE);

export function outputOf(worker: number): string {
  return `worker ${worker}`;
}

// What the workers of `flows --idle` tell the merger.
import { defineRecord, type RecordObject } from "../../../index.js";

/** Records are printed in the order of the tick in which they end. */
export const TICK_NS = 1_000_000;
/** A worker holds records back for up to this long, so that they are written in larger pieces. */
export const TELL_EVERY_TICKS = 50;

/** The record of a flow that has ended, in doubles. Its key's words lie two to a double. */
export const enum Ended {
  Tick = 0,
  Totals = 1,
  Key = 8,
  Size = 13,
}

/**
 * Some of a worker's `Ended` records, as they lie in memory and in the order of their ticks. With them, it has sent all that
 * end in the tick `through` or before.
 */
export const Endings = defineRecord({ worker: "int8", through: "float64", records: "bytes" });
export type Endings = RecordObject<typeof Endings.fields>;

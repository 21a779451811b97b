// What the source, the meter and the thread that directs them have in common.

/** Tells the source to send one spell of traffic. */
export interface Spell {
  count: number;
  /** Between one packet's due time and the next one's. With 0, packets go as fast as they are taken. */
  gapNs: number;
  /** Which of the board's `starts` this spell sets, if its latency is wanted. */
  slot?: number;
}

export const PERCENTILES = [50, 99, 99.9];
/** A slot's figures are the packets that arrived, those of them that were timed, and the percentiles in nanoseconds. */
export const FIGURES_PER_SLOT = 2 + PERCENTILES.length;

/** Its arrays are shared. Slot 0 takes the packets of warm-up and full rate. */
export interface Board {
  /** The second of `process.hrtime()` from which the run's times count. */
  origin: number;
  /** When each slot's first packet was due. The source writes it before it sends that packet. */
  starts: Float64Array;
  /** One in how many of each slot's packets is timed. The director writes it before it orders them. */
  strides: Float64Array;
  /** The meter writes these as it closes. */
  figures: Float64Array;
}

/**
 * A packet's timestamp is when it was due, in seconds after this one: a day in 2001, so that what a stage
 * stamps from any real clock is not taken for ours. A timestamp survives edits, copies and references.
 */
export const EPOCH_SECONDS = 1e9;

/** Slot 0's samples are not used. They keep the meter's code warm, and its cost the same. */
const WARM_UP_STRIDE = 100;

export function createBoard(timedSpells: number): Board {
  const doubles = (count: number): Float64Array => new Float64Array(new SharedArrayBuffer(8 * count));
  return {
    origin: process.hrtime()[0],
    starts: doubles(1 + timedSpells).fill(Infinity, 1),
    strides: doubles(1 + timedSpells).fill(WARM_UP_STRIDE),
    figures: doubles((1 + timedSpells) * FIGURES_PER_SLOT),
  };
}

export function nowNs({ origin }: Board): number {
  const time = process.hrtime();
  return (time[0] - origin) * 1e9 + time[1];
}

// What the source, the meter and the thread that directs them have in common.
import { processNs, THREAD_START_NS } from "./process-clock.js";

/** Tells the source to send one spell of traffic. */
export interface Spell {
  count: number;
  /** Between one packet's due time and the next one's. With 0, packets go as fast as they are taken. */
  gapNs: number;
  /** Which of the board's slots this spell fills, if its latency is wanted. */
  slot?: number;
  /** How many of its first packets are not timed. Starting a spell wakes threads, which would show in those. */
  leadIn?: number;
}

export const PERCENTILES = [50, 99, 99.9];
/** A slot's figures are the packets that arrived, those of them that were timed, and the percentiles in nanoseconds. */
export const FIGURES_PER_SLOT = 2 + PERCENTILES.length;

/** Its arrays are shared. Even slots take the packets of warm-up, full rate and lead-ins, and odd ones those that count. */
export interface Board {
  /** The time on `processNs`, in nanoseconds, from which the run's times count. */
  origin: number;
  /** When each slot's first packet was due. The source writes it before it sends that packet. */
  starts: Float64Array;
  /** One in how many of each slot's packets is timed. The director writes it before it orders them. */
  strides: Float64Array;
  /** 1 while the full rate is being measured. */
  atFullRate: Int32Array;
  /** How many profilers have yet to start. That measurement waits for them, or a slow stage would be done before they look. */
  idleProfilers: Int32Array;
  /** The meter writes these as it closes. */
  figures: Float64Array;
}

/**
 * A packet's timestamp is when it was due, in seconds after this one: a day in 2001, so that what a stage
 * stamps from any real clock is not taken for ours. A timestamp survives edits, copies and references.
 */
export const EPOCH_SECONDS = 1e9;

/** The even slots' samples are not used. They keep the meter's code warm, and its cost the same. */
const WARM_UP_STRIDE = 100;

/** Times start this far from 0. One that grew past a small integer in mid-run would make V8 compile the code again. */
const FIRST_NS = 1e10;

export function createBoard(timedSpells: number): Board {
  const doubles = (count: number): Float64Array => new Float64Array(new SharedArrayBuffer(8 * count));
  const slots = 2 * timedSpells + 1;
  return {
    origin: processNs() - FIRST_NS,
    starts: doubles(slots).fill(Infinity, 1),
    strides: doubles(slots).fill(WARM_UP_STRIDE),
    atFullRate: new Int32Array(new SharedArrayBuffer(4)),
    idleProfilers: new Int32Array(new SharedArrayBuffer(4)),
    figures: doubles(slots * FIGURES_PER_SLOT),
  };
}

const reading = new BigInt64Array(1);
const halves = new Uint32Array(reading.buffer);

/** What `readClock` last read, in nanoseconds. */
export const clock = new Float64Array(1);

/**
 * Garbage here would be collected in the midst of the measurement. A bigint that goes straight into an array is never
 * allocated, and a large number that is returned or passed on may be, so the result goes into an array too.
 */
export function readClock({ origin }: Board): void {
  reading[0] = process.hrtime.bigint();
  clock[0] = halves[1] * 2 ** 32 - (origin - THREAD_START_NS) + halves[0];
}

// What passes through a stage that restores order besides packets. No handle is negative.
import type { PacketHandle } from "../../pool/index.js";

/** Precedes a packet that such a stage sent between batches, from a timer say, and so has no place in the order. */
export const STRAY = -2 as PacketHandle;

const ROUND_BITS = 28;

export function nextRound(round: number): number {
  return (round + 1) & ((1 << ROUND_BITS) - 1);
}

/**
 * Ends the batch that a worker was dealt in a round, and all its earlier ones. So a worker's replacement
 * makes up for any that were lost by sending the last one again.
 */
export function batchEnd(round: number): PacketHandle {
  return (STRAY - 1 - (round & ((1 << ROUND_BITS) - 1))) as PacketHandle;
}

export function isBatchEnd(item: number): boolean {
  return item < STRAY;
}

/** How many rounds after `round` a batch's end is from; below 0 if it is from before. */
export function roundsAhead(marker: number, round: number): number {
  return ((STRAY - 1 - marker - round) << (32 - ROUND_BITS)) >> (32 - ROUND_BITS);
}

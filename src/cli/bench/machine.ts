// The parts that `ringway bench` measures alone.
import { Arena, type Sharing } from "../../index.js";
import type * as cases from "./cases.js";
import { timeRing } from "./ring-work.js";
import { type Limits, rateOf, timeThreads } from "./threads.js";

export interface Measurement {
  name: string;
  unit: string;
  /** Items a second. It rejects if the work's result is wrong. */
  measure(limits: Limits): Promise<number>;
}

function ring(sharing: Sharing): Measurement["measure"] {
  return (limits) => timeRing({ sharing, pairs: 1, count: 3_200_000, buffer: 1 }, limits);
}

function alone(role: keyof typeof cases, count: number): Measurement["measure"] {
  return async (limits) => {
    const player = { module: new URL("./cases.js", import.meta.url).href, role };
    const rounds = await timeThreads(Arena.create({ size: 16 << 20 }), count, [player], limits);
    return rateOf(rounds, rounds[0].figures[0]);
  };
}

/** Each count is some tens of milliseconds of work. */
export const MACHINE: Measurement[] = [
  { name: "spsc-ring", unit: "words/s", measure: ring("single") },
  { name: "mpmc-ring", unit: "words/s", measure: ring("many") },
  { name: "packet-pool", unit: "packets/s", measure: alone("allocatePackets", 2_000_000) },
  { name: "memory-pool", unit: "blocks/s", measure: alone("allocateMemory", 400_000) },
  { name: "timer-restart", unit: "timers/s", measure: alone("restartTimers", 1_000_000) },
  { name: "timer-expire", unit: "timers/s", measure: alone("expireTimers", 100_000) },
];

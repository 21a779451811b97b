// Runs one measurement on fresh worker threads, so that no row's compiled code depends on another's.
import { once } from "node:events";
import { type TransferListItem, Worker } from "node:worker_threads";
import { type Arena, Barrier } from "../../index.js";
import type { Part, Task, Timing } from "./part.js";

export interface Limits {
  /** The work is repeated until it has taken this long. By default it is done once. */
  seconds?: number;
  signal?: AbortSignal;
}

export interface Round {
  /** From the first thread's start to the last one's end. */
  seconds: number;
  /** One for each thread. */
  figures: number[];
}

/** A part, and what must be moved to its thread. */
export type Player = Omit<Part, "count"> & { transfer?: TransferListItem[] };

/** Has each player handle `count` items a round, on a thread of its own. */
export async function timeThreads(
  arena: Arena,
  count: number,
  players: Player[],
  { seconds = 0, signal }: Limits = {},
): Promise<Round[]> {
  Barrier.create(arena, "start", { parties: players.length });
  const again = new Int32Array(new SharedArrayBuffer(4));
  const workers = players.map(({ transfer, ...player }, i) => {
    const task: Task = { arena: arena.shared, part: { ...player, count }, seconds, again, leads: i === 0 };
    return new Worker(new URL("./part.js", import.meta.url), { workerData: task, transferList: transfer });
  });
  try {
    const threads = await Promise.all(
      workers.map(async (worker) => (await once(worker, "message", { signal }))[0] as Timing[]),
    );
    return threads[0].map((_, round) => {
      const timings = threads.map((rounds) => rounds[round]);
      const start = Math.min(...timings.map((each) => each.start));
      const end = Math.max(...timings.map((each) => each.end));
      return { seconds: (end - start) / 1e9, figures: timings.map((each) => each.figure) };
    });
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}

export function rateOf(rounds: Round[], itemsPerRound: number): number {
  return (itemsPerRound * rounds.length) / rounds.reduce((sum, round) => sum + round.seconds, 0);
}

/** Each writer sends 0 to `count - 1`. Returns the items a second, once the readers' sums are found right. */
export async function handOver(
  arena: Arena,
  count: number,
  writers: Player[],
  readers: Player[],
  limits?: Limits,
): Promise<number> {
  const rounds = await timeThreads(arena, count, [...writers, ...readers], limits);
  const expected = BigInt.asIntN(32, ((BigInt(count) * BigInt(count - 1)) / 2n) * BigInt(writers.length));
  if (rounds.some(({ figures }) => figures.reduce((sum, each) => (sum + each) | 0) !== Number(expected)))
    throw new Error("what was read is not what was written");
  return rateOf(rounds, count * writers.length);
}

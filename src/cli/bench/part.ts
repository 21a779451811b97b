// One thread's part in a measurement by threads.ts. This is that thread's entry.
import { parentPort, workerData } from "node:worker_threads";
import { Arena, Barrier, type SharedArena } from "../../index.js";
import { processNs } from "./process-clock.js";

export interface Work {
  /** Handles `count` items, and gives a figure to check them by. */
  (count: number): number | Promise<number>;
  /** Runs once, after the last round, and throws if something is wrong. */
  check?: () => void;
}

/** Sets a thread up. */
export type Role<Parameters = undefined> = (arena: Arena, parameters: Parameters) => Work;

export interface Part {
  /** A module's URL, and the Role that it exports. */
  module: string;
  role: string;
  count: number;
  parameters?: unknown;
}

export interface Task {
  arena: SharedArena;
  part: Part;
  seconds: number;
  /** Whether there is another round. The thread that `leads` writes it, before the barrier that ends each. */
  again: Int32Array;
  leads: boolean;
}

/** Times are nanoseconds on the process's clock. */
export interface Timing {
  start: number;
  end: number;
  figure: number;
}

/** The work is first done this many times at a tenth of its size, for V8 to compile it. */
const WARM_UPS = 3;

async function play({ arena: shared, part, seconds, again, leads }: Task): Promise<Timing[]> {
  const arena = Arena.attach(shared);
  const roles = (await import(part.module)) as Record<string, Role<unknown>>;
  const work = roles[part.role](arena, part.parameters);
  const barrier = Barrier.open(arena, "start");
  for (let i = 0; i < WARM_UPS; i++) {
    await work(part.count / 10);
    await barrier.waitAsync();
  }
  const timings: Timing[] = [];
  do {
    barrier.wait();
    const start = processNs();
    const figure = await work(part.count);
    const end = processNs();
    timings.push({ start, end, figure });
    if (leads) Atomics.store(again, 0, end - timings[0].start < 1e9 * seconds ? 1 : 0);
    await barrier.waitAsync();
  } while (Atomics.load(again, 0) === 1);
  work.check?.();
  return timings;
}

parentPort!.postMessage(await play(workerData as Task));

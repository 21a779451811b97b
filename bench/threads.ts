// Runs one measurement on fresh worker threads, so that no row's compiled code depends on another's.
import { once } from "node:events";
import { isMainThread, parentPort, type TransferListItem, Worker, workerData } from "node:worker_threads";
import { Arena, Barrier, type SharedArena } from "ringway";

/** Sets a thread up, and returns its work: handle `count` items, and give a figure to check them by. */
export type Role<Parameters = undefined> = (
  arena: Arena,
  parameters: Parameters,
) => (count: number) => number | Promise<number>;

export interface Part {
  /** A file in ./work, and the Role that it exports. */
  module: string;
  role: string;
  count: number;
  parameters?: unknown;
  transfer?: TransferListItem[];
}

interface Timing {
  start: bigint;
  end: bigint;
  figure: number;
}

/** The work is first done this many times at a tenth of its size, for V8 to compile it. */
const WARM_UPS = 3;

/** The seconds from the first thread's start to the last one's end, and each thread's figure. */
export async function timeThreads(
  arena: Arena,
  parts: Part[],
): Promise<{ seconds: number; figures: number[] }> {
  Barrier.create(arena, "start", { parties: parts.length });
  const timings = await Promise.all(
    parts.map(async ({ transfer, ...part }) => {
      const worker = new Worker(new URL(import.meta.url), {
        workerData: { arena: arena.shared, part },
        transferList: transfer,
      });
      const [timing] = (await once(worker, "message")) as [Timing];
      await worker.terminate();
      return timing;
    }),
  );
  const start = timings.reduce((first, each) => (each.start < first ? each.start : first), timings[0].start);
  const end = timings.reduce((last, each) => (each.end > last ? each.end : last), start);
  return { seconds: Number(end - start) / 1e9, figures: timings.map((each) => each.figure) };
}

async function playPart(shared: SharedArena, part: Part): Promise<void> {
  const arena = Arena.attach(shared);
  const roles = (await import(`./work/${part.module}.js`)) as Record<string, Role<unknown>>;
  const work = roles[part.role](arena, part.parameters);
  const barrier = Barrier.open(arena, "start");
  for (let i = 0; i < WARM_UPS; i++) {
    await work(part.count / 10);
    await barrier.waitAsync();
  }
  barrier.wait();
  const start = process.hrtime.bigint();
  const figure = await work(part.count);
  const end = process.hrtime.bigint();
  await barrier.waitAsync();
  parentPort!.postMessage({ start, end, figure } satisfies Timing);
}

if (!isMainThread) {
  const { arena, part } = workerData as { arena: SharedArena; part: Part };
  await playPart(arena, part);
}

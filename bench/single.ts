// Times one case of work/memory.ts or work/time.ts with Benchmark.js, on a fresh worker thread.
import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import Benchmark from "benchmark";
import * as memory from "./work/memory.js";
import * as time from "./work/time.js";

const cases = { ...memory, ...time };
type CaseName = keyof typeof cases;

/** Items a second. */
export async function timeCase(name: CaseName): Promise<number> {
  const worker = new Worker(new URL(import.meta.url), { workerData: name });
  const [[rate]] = await Promise.all([once(worker, "message"), once(worker, "exit")]);
  return rate as number;
}

if (!isMainThread) {
  const { items, operate, check } = cases[workerData as CaseName]();
  for (let i = 0; i < 1000; i++) operate();
  const benchmark = new Benchmark(() => operate(), { maxTime: 0.5 }).run();
  if (benchmark.error) throw benchmark.error;
  check();
  parentPort!.postMessage(benchmark.hz * items);
}

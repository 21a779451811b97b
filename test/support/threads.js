// Runs a module's exported function on a worker thread, attached to an arena.
import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { Arena } from "ringway";

export function startThread(module, role, arena, parameters) {
  return new Worker(new URL(import.meta.url), {
    workerData: { module: String(module), role, arena: arena.shared, parameters },
  });
}

/** Resolves to what the function returns, once its thread has exited. */
export async function onThread(...args) {
  const worker = startThread(...args);
  const [[result]] = await Promise.all([once(worker, "message"), once(worker, "exit")]);
  return result;
}

/** A seeded source of integers below a bound. */
export function seeded(seed) {
  let state = seed;
  return (bound) => Math.floor((((state = Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * bound);
}

if (!isMainThread && workerData?.role) {
  const { module, role, arena, parameters } = workerData;
  // Not awaited: the module may import this one.
  import(module).then(async (roles) =>
    parentPort.postMessage(await roles[role](Arena.attach(arena), parameters)),
  );
}

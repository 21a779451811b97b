// Telling that a thread has exited without the event loop, which a thread that waits for it does not reach.
import { realTime } from "./real-time.js";
import { hostProcess, RUNTIME } from "./runtime.js";

/** What Ringway needs of a Node `Worker`. */
export interface SupervisedWorker {
  readonly threadId: number;
  readonly performance?: { eventLoopUtilization(): { idle: number; active: number } };
  /** Calls `listener` when the thread has ended. */
  once(event: "exit", listener: () => void): unknown;
}

const files = hostProcess?.platform === "linux" ? hostProcess.getBuiltinModule?.("node:fs") : undefined;
let nodeThread = hostProcess?.getBuiltinModule?.("node:worker_threads").threadId;

/** `undefined` outside Node. Before Node 20.16 too, unless the thread has said. */
export function ownNodeThread(): number | undefined {
  return nodeThread;
}

export function setOwnNodeThread(threadId: number): void {
  nodeThread = threadId;
}

/** This thread's id in Linux, or 0. */
export function ownSystemThread(): number {
  try {
    return Number(files?.readlinkSync("/proc/thread-self").split("/").pop()) || 0;
  } catch {
    return 0;
  }
}

/** False if in doubt. */
export function hasSystemThreadExited(id: number): boolean {
  try {
    const exists = (task: number): boolean =>
      files!.statSync(`/proc/self/task/${task}`, { throwIfNoEntry: false }) !== undefined;
    return id !== 0 && !exists(id) && exists(ownSystemThread());
  } catch {
    return false;
  }
}

/** Bun and Deno do not keep these figures, and complain when asked. */
function usageOf(worker: SupervisedWorker): { idle: number; active: number } | undefined {
  return RUNTIME === "Node" ? worker.performance?.eventLoopUtilization() : undefined;
}

/**
 * Whether a worker will run no more JavaScript; false if in doubt. Node reports an idle time below 0 for such
 * a worker, if it was asked once while the worker's event loop ran. That is not documented, so a test pins it.
 */
export function hasWorkerStopped(worker: SupervisedWorker): boolean {
  return (usageOf(worker)?.idle ?? 0) < 0;
}

/** Asks that first time, as soon as the worker's event loop runs. */
export function prepareStopCheck(worker: SupervisedWorker, delayMs = 10): void {
  const usage = usageOf(worker);
  if (usage?.active === 0 && usage.idle === 0 && worker.threadId > 0)
    realTime.setTimeout(() => prepareStopCheck(worker, Math.min(2 * delayMs, 1000)), delayMs).unref();
}

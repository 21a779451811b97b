// Prints the bench command's clock before, on and after a worker.
import { once } from "node:events";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { processNs } from "../../dist/cli/bench/process-clock.js";

if (isMainThread) {
  const before = processNs();
  const [during] = await once(new Worker(new URL(import.meta.url)), "message");
  console.log(JSON.stringify([before, during, processNs()]));
} else parentPort.postMessage(processNs());

// The process that run.js starts. A worker runs the inputs, and the main thread holds each to the caps.
import { readSync, writeSync } from "node:fs";
import { inspect } from "node:util";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { Random } from "./random.js";

/** Holds the seed of the input under way, where it outlasts any end of this process. */
const SEED_FILE = 3;
const WATCH_MS = 10;
const LONGEST_REASON = 3000;

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** A kill, since an exit would wait for a worker that may be stuck outside JavaScript. */
function fail(reason) {
  writeSync(2, reason.slice(0, LONGEST_REASON));
  process.kill(process.pid, "SIGKILL");
}

function checkMemory({ mebibytes }) {
  if (process.resourceUsage().maxRSS > 1024 * mebibytes) fail(`memory: over ${mebibytes} MiB`);
}

function watch(caps) {
  const seed = new Uint32Array(1);
  let since = {};
  return setInterval(() => {
    readSync(SEED_FILE, seed, 0, 4, 0);
    if (seed[0] !== since.seed) since = { seed: seed[0], cpu: cpuMs(), time: performance.now() };
    if (cpuMs() - since.cpu > caps.cpuMs) fail(`hang: over ${caps.cpuMs} ms of processor time`);
    if (performance.now() - since.time > caps.waitMs) fail(`hang: no end after ${caps.waitMs} ms`);
    checkMemory(caps);
  }, WATCH_MS);
}

function supervise(job) {
  let watchdog;
  process.stdin.on("end", () => fail("abandoned")).resume();
  new Worker(new URL(import.meta.url), { workerData: job })
    .on("message", (outcomes) => {
      if (!outcomes) return void (watchdog ??= watch(job.caps));
      writeSync(1, JSON.stringify(outcomes));
      process.exit(0);
    })
    .on("error", (error) => fail(inspect(error, { depth: 0 })))
    .on("exit", () => fail("hang: it waits for something that nothing will bring about"));
}

async function work({ module, caps, seed, count = Infinity, seconds = Infinity }) {
  const { default: target } = await import(module);
  const outcomes = {};
  parentPort.postMessage(undefined);
  for (let i = 0; i < count && (i % 16 !== 0 || cpuMs() < 1000 * seconds); i++) {
    writeSync(SEED_FILE, Uint32Array.of(seed + i), 0, 4, 0);
    const outcome = await target(new Random((seed + i) >>> 0), (seed + i) >>> 0);
    // Here too, so that a peak between two looks is not laid to a later input.
    checkMemory(caps);
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  }
  parentPort.postMessage(outcomes);
}

if (isMainThread) supervise(JSON.parse(process.argv[2]));
else await work(workerData);

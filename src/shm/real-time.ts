// The timers and clocks of the runtime itself, whatever a test has put in their place.
//
// Other threads, and the system, go on in real time while a test's fake clock stands still. A wait that read the fake
// clock would never time out, and a pipeline that slept on a fake timer would never wake. So the library takes all of
// these from here, and the linter holds it to that.
//
// They are looked up once, as this module loads, which deals with fakes that are installed later. Fakes that are there
// already are seen through: vitest's, jest's and sinon's all come from @sinonjs/fake-timers, where each fake has a `clock`
// that keeps what it replaced, under that name with an underscore.
import { hostProcess } from "./runtime.js";

function original<Holder, Name extends keyof Holder & string>(holder: Holder, name: Name): Holder[Name] {
  type Fake = { clock?: Record<string, unknown> } | undefined;
  let value: unknown = holder[name];
  for (let older; (older = (value as Fake)?.clock?.[`_${name}`]);) value = older;
  return value as Holder[Name];
}

/** Node's own module is preferred, since a test environment that imitates a page has other timers as its globals. */
const timers = (hostProcess?.getBuiltinModule?.("node:timers") ?? globalThis) as typeof globalThis;

/** It is bound, since a browser's timers refuse to be called on any object but the global one. */
function timer<Name extends keyof typeof timers & string>(name: Name): (typeof timers)[Name] {
  return (original(timers, name) as (() => unknown) | undefined)?.bind(timers) as (typeof timers)[Name];
}

const stopwatch = original(globalThis, "performance");

export const realTime = {
  setTimeout: timer("setTimeout"),
  clearTimeout: timer("clearTimeout"),
  setInterval: timer("setInterval"),
  clearInterval: timer("clearInterval"),
  /** Calls back after the event loop has had a turn. */
  setImmediate: (timer("setImmediate") ?? timer("setTimeout")) as (callback: () => void) => unknown,
  /** `performance.now()`, which may count from each thread's own start. */
  nowMs: stopwatch.now.bind(stopwatch),
  /** `performance.timeOrigin`. */
  originMs: stopwatch.timeOrigin,
  /** `Date.now()`. */
  dateMs: original(globalThis, "Date").now,
};

/** `process.hrtime.bigint`, where there is one. */
export const hrtime = hostProcess && original(hostProcess, "hrtime").bigint;

/** Resolves after `ms`, or rejects with the signal's reason as soon as that aborts. */
export function delay(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      realTime.clearTimeout(timeout);
      reject(signal!.reason);
    };
    const timeout = realTime.setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, ms);
    signal?.addEventListener("abort", abort, { once: true });
  });
}

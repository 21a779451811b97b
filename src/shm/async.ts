// Waiting without blocking the thread. The protocol is that of waiter.ts.
import type { Arena } from "./arena.js";
import { invalidArgument } from "./arguments.js";
import { realTime } from "./real-time.js";
import { doorbellIndex, ringDoorbell } from "./threads.js";
import { arm, type Interest, sleepLimit } from "./waiter.js";

/** The last argument of a call that waits without blocking its thread. */
export interface AbortOptions {
  /** Rejects the call with the signal's reason. Use `AbortSignal.timeout(ms)` for a time limit. */
  signal?: AbortSignal;
}

/** Refuses an option such as `timeoutMs`, which would otherwise leave the call waiting for ever. */
export function signalOf(subject: string, options: AbortOptions, other?: string): AbortSignal | undefined {
  const hint = "for a time limit, pass { signal: AbortSignal.timeout(ms) }";
  if (typeof options !== "object" || options === null)
    throw invalidArgument(subject, "options", `an object (${hint})`, options);
  for (const key of Object.keys(options)) {
    if (key !== "signal" && key !== other)
      throw invalidArgument(subject, "an option", `signal${other ? ` or ${other}` : ""} (${hint})`, key);
  }
  return options.signal;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** How long calls that succeed at once may keep timers and I/O waiting. */
const TIME_SLICE_MS = 10;
const CALLS_PER_CLOCK_READ = 32;

/** Resolves after the event loop has had a turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => realTime.setImmediate(resolve));
}

/** Resolves once this thread's doorbell differs from `ticket`, or after `timeoutMs`. */
export async function sleepAsync(arena: Arena, ticket: number, timeoutMs = Infinity): Promise<void> {
  const { words, thread } = arena;
  const wait = timeoutMs > 0 ? Atomics.waitAsync(words, doorbellIndex(thread), ticket) : undefined;
  if (!wait?.async) return nextTurn();
  // A timer, because a pending waitAsync does not keep Node running, and its own timeout cannot be cancelled.
  // It repeats, or Deno would find nothing left to wait for between the ring and the wake, and exit.
  const timer = realTime.setInterval(
    () => ringDoorbell(words, thread),
    Math.min(Math.ceil(timeoutMs), LONGEST_TIMER_MS),
  );
  await wait.value;
  realTime.clearInterval(timer);
}

/** Repeats `attempt` whenever a signal of `interest` is woken, until it gives something other than `undefined`. */
export async function until<T>(
  arena: Arena,
  interest: Interest,
  attempt: () => T | undefined,
  signal?: AbortSignal,
): Promise<T> {
  const { words, thread } = arena;
  const interrupt = (): void => ringDoorbell(words, thread);
  signal?.addEventListener("abort", interrupt);
  try {
    for (;;) {
      signal?.throwIfAborted();
      arena.checkAttached();
      const ticket = arm(arena, interest);
      const result = attempt();
      if (result !== undefined) return result;
      await sleepAsync(arena, ticket, sleepLimit(interest));
    }
  } finally {
    signal?.removeEventListener("abort", interrupt);
  }
}

/** Settles as `promise` does, or rejects as soon as `signal` aborts. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Keeps a loop of async calls that all succeed at once from starving timers and I/O. */
export class TimeSlice {
  private calls = 0;
  private end = 0;

  isOver(): boolean {
    this.calls = (this.calls + 1) % CALLS_PER_CLOCK_READ;
    return this.calls === 0 && realTime.nowMs() > this.end;
  }

  async renew(): Promise<void> {
    await nextTurn();
    this.end = realTime.nowMs() + TIME_SLICE_MS;
  }
}

/** Runs the async calls on one reader or writer in the order in which they were made. */
export class AsyncQueue {
  private last: Promise<unknown> = Promise.resolve();
  private waiting = 0;
  private readonly slice = new TimeSlice();

  constructor(
    private readonly arena: Arena,
    private readonly interest: Interest,
  ) {}

  /** Whether a call is waiting. */
  get busy(): boolean {
    return this.waiting > 0;
  }

  /** As `until`, after all earlier calls. */
  async run<T>(attempt: () => T | undefined, signal?: AbortSignal): Promise<T> {
    signal?.throwIfAborted();
    const mustYield = this.slice.isOver();
    if (this.waiting === 0 && !mustYield) {
      const result = attempt();
      if (result !== undefined) return result;
    }
    const turn = mustYield ? this.last.then(() => this.slice.renew()) : this.last;
    const result = abortable(turn, signal).then(() => until(this.arena, this.interest, attempt, signal));
    this.last = Promise.allSettled([turn, result]).then(() => undefined);
    this.waiting++;
    try {
      return await result;
    } finally {
      this.waiting--;
    }
  }
}

export function isPromise(value: unknown): value is Promise<unknown> {
  return typeof (value as Promise<unknown> | undefined)?.then === "function";
}

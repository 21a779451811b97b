// Waiting for another thread.
//
// Each thread sleeps on its own doorbell, so it can wait for any number of things at once. A sleeper
// reads the doorbell, arms the signals it cares about, checks its condition again, and sleeps unless
// the doorbell has changed. A waker changes the condition and then reads the signal. All of these are
// sequentially consistent, so either the sleeper sees the change or the waker sees the sleeper. A late
// or needless ring only makes the sleeper check again.
import type { Arena } from "./arena.js";
import { invalidArgument } from "./arguments.js";
import { MAY_BLOCK } from "./blocking.js";
import { RingwayError } from "./errors.js";
import { throwIfDismissed, WORKERS_LINGER } from "./lingering.js";
import { realTime } from "./real-time.js";
import { doorbellIndex } from "./threads.js";

/** What a sleeper waits for: the address of a signal, or something that arms several. */
export type Interest =
  | number
  | {
      armSignals(): void;
      /** How long the sleep may last, for one who also waits for a time. Asked after arming. */
      sleepLimitMs?(): number;
    };

export function sleepLimit(interest: Interest): number {
  return typeof interest !== "number" && interest.sleepLimitMs ? interest.sleepLimitMs() : Infinity;
}

export function armSignal(arena: Arena, signal: number): void {
  arena.kernel.arm(signal);
}

/** Reads the doorbell and arms the signals. Check the condition after this, and sleep on the result. */
export function arm(arena: Arena, interest: Interest): number {
  const ticket = Atomics.load(arena.words, doorbellIndex(arena.thread));
  if (typeof interest === "number") armSignal(arena, interest);
  else interest.armSignals();
  return ticket;
}

/** The first pause is about half a microsecond, in which the other side gets a burst ahead. */
const FIRST_SPIN_TURNS = 400;
const LONGEST_SPIN_TURNS = 6400;
const FEWEST_SPINS = 1;
const MOST_SPINS = 12;
/** After this many waits in a row that spinning did not end, it gets a full chance again. */
const PROBE_INTERVAL = 32;
/** So many waits that spinning has ended earn one more spin of the longest kind, and so a quarter of a microsecond each. */
const WAITS_PER_SPIN = 32;
/** About 5 ms of such spins can be saved up, which is longer than the system usually takes a core away for. */
const MOST_SAVED = 640 * WAITS_PER_SPIN;
/** A blocked thread hears no `exit` event, so one that supervises workers looks this often for dead ones. */
const SUPERVISOR_SLEEP_MS = 100;

/**
 * Blocks a thread between attempts: spins briefly, backs off, then sleeps.
 *
 *     for (waiter.begin(timeoutMs); !attempt() && waiter.pause(); );
 *
 * Spinning helps only while the other thread is on a core, so it shrinks whenever it fails.
 *
 * A thread that sleeps is often woken on its waker's core, and the two then take turns there for milliseconds. So a
 * pipeline's thread saves up spins while work comes densely, and spends them to sit out a hold-up of the thread before it.
 */
export class Waiter {
  private spinBudget = MOST_SPINS;
  private failedSpins = 0;
  private pauses = 0;
  private saved = 0;
  private armed = false;
  private ticket = 0;
  private timeoutMs = 0;
  private deadline = 0;

  constructor(
    private readonly arena: Arena,
    private readonly subject: string,
    private readonly interest: Interest,
    /** Whether the timeout starts again at every wake. That needs no clock, and reading one allocates. */
    private readonly timesEachSleep = false,
  ) {}

  begin(timeoutMs: number): void {
    if (!(timeoutMs >= 0)) throw invalidArgument(this.subject, "timeoutMs", "0 or more", timeoutMs);
    if (this.pauses > this.spinBudget + 1) {
      this.spinBudget =
        ++this.failedSpins % PROBE_INTERVAL === 0 ? MOST_SPINS : Math.max(this.spinBudget - 2, FEWEST_SPINS);
    } else if (this.pauses > 0) {
      this.spinBudget = MOST_SPINS;
      this.failedSpins = 0;
      if (this.timesEachSleep && this.saved < MOST_SAVED) this.saved++;
    }
    this.pauses = 0;
    this.armed = false;
    this.timeoutMs = timeoutMs;
  }

  /** Waits a while, or until something may have changed. False once the time is up. */
  pause(): boolean {
    const { arena, timeoutMs } = this;
    if (WORKERS_LINGER) throwIfDismissed(arena);
    if (timeoutMs === 0) return false;
    const pause = this.pauses++;
    if (pause < this.spinBudget) {
      arena.kernel.spin(Math.min(FIRST_SPIN_TURNS << pause, LONGEST_SPIN_TURNS));
      return true;
    }
    if (pause === this.spinBudget && this.saved >= WAITS_PER_SPIN) {
      this.saved -= WAITS_PER_SPIN;
      this.pauses = pause;
      arena.kernel.spin(LONGEST_SPIN_TURNS);
      return true;
    }
    if (!this.armed) {
      if (!MAY_BLOCK)
        throw new RingwayError(
          "ERR_UNSUPPORTED",
          this.subject,
          "this thread may not block; use the call's Async form",
        );
      this.ticket = arm(arena, this.interest);
      this.armed = true;
      return true;
    }
    let remaining = timeoutMs;
    if (timeoutMs !== Infinity && !this.timesEachSleep) {
      if (pause === this.spinBudget + 1) this.deadline = realTime.nowMs() + timeoutMs;
      else remaining = this.deadline - realTime.nowMs();
      if (remaining <= 0) return false;
    }
    this.armed = false;
    const supervises = arena.supervisor.workers.size > 0;
    let limit = sleepLimit(this.interest);
    if (supervises && limit > SUPERVISOR_SLEEP_MS) limit = SUPERVISOR_SLEEP_MS;
    const outcome = Atomics.wait(
      arena.words,
      doorbellIndex(arena.thread),
      this.ticket,
      limit < remaining ? limit : remaining,
    );
    if (supervises) arena.supervisor.lookForDead();
    return !this.timesEachSleep || outcome !== "timed-out";
  }
}

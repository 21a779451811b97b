import { Alarm, BlockKind, SetMode, ThreadEntry, TimeoutBody, TimerStatus, Wheel } from "../kernel/index.js";
import type { TimeoutHandle } from "../pool/index.js";
import type { Queue } from "../sched/index.js";
import {
  type Arena,
  type Burst,
  BurstLocator,
  checkInteger,
  checkSlice,
  copyItems,
  type EventHandle,
  invalidArgument,
  lastNs,
  type Located,
  NamedObject,
  ownedEvent,
  readMonotonic,
  RingwayError,
} from "../shm/index.js";
import { createWheel, NEVER, silenceAlarm, type TimerPoolOptions } from "./format.js";
import { timeoutBody, type TimerHandle } from "./timeout.js";

/** Why a timer was not set. It is then unchanged, and the caller still has its event. */
export type TimerRefusal = "too-early" | "too-late" | "no-event";

/** The event that the timer held before, `undefined` if none was replaced, or a refusal. */
export type SetResult = EventHandle | undefined | TimerRefusal;

/** A timer pool's settings as they are in force, defaults included. */
export type TimerPoolInfo = Required<TimerPoolOptions>;

const REFUSALS: Record<number, TimerRefusal> = {
  [TimerStatus.TooEarly]: "too-early",
  [TimerStatus.TooLate]: "too-late",
  [TimerStatus.NoEvent]: "no-event",
};
const NEVER_AS_NUMBER = Number(NEVER);
const NEVER_HIGH_WORD = Number(NEVER >> 32n);
/** A timer keeps 16 bits of the clock above the low 36. */
const LAST_TICK = 2 ** 52 - 1;

/**
 * Timers that each hold one event, and push it to a queue when they expire. Any thread sets and cancels
 * them without a lock. Those that ask a queue or scheduler for events expire them, and wake for them.
 * kernel/assembly/timer.ts and wheel.ts have the algorithm.
 */
export class TimerPool extends NamedObject {
  /** The length of a tick. */
  readonly resolutionNs: number;
  private readonly isManual: boolean;
  private readonly alarm: number;
  private readonly bursts: BurstLocator;

  private constructor(arena: Arena, located: Located) {
    super(arena, located);
    this.bursts = new BurstLocator(arena.bytes.buffer);
    this.alarm = arena.words[(this.address + Wheel.Alarm) >> 2];
    this.resolutionNs = arena.doubles[(this.address + Wheel.ResolutionNs) >> 3];
    this.isManual = arena.doubles[(this.alarm + Alarm.Resolution) >> 3] === 0;
    const owner = arena.words[(this.alarm + Alarm.Owner) >> 2];
    if (owner !== 0 && owner !== arena.thread)
      throw new RingwayError("ERR_NOT_OWNER", this.name, "is private to another thread");
  }

  /** Makes a pool of timers under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: TimerPoolOptions): TimerPool {
    return new TimerPool(arena, createWheel(arena, name, options, false));
  }

  /** @internal A pool that nothing but `expire` and `advance` drives, which does not count against the arena's limit. */
  static createStandalone(arena: Arena, name: string, options: TimerPoolOptions): TimerPool {
    return new TimerPool(arena, createWheel(arena, name, options, true));
  }

  /** Finds a pool of timers that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): TimerPool {
    return new TimerPool(arena, arena.directory.open(BlockKind.TimerPool, name));
  }

  /** The parameters in force. */
  info(): TimerPoolInfo {
    this.checkAlive();
    const { words, kernel } = this.arena;
    return {
      capacity: words[(this.address + Wheel.Capacity) >> 2],
      resolutionNs: this.resolutionNs,
      minTimeoutNs: this.toNs(kernel.load64(this.address + Wheel.MinTimeout)),
      maxTimeoutNs: this.toNs(kernel.load64(this.address + Wheel.MaxTimeout)),
      clock: this.isManual ? "manual" : "monotonic",
      private: words[(this.alarm + Alarm.Owner) >> 2] !== 0,
      freeWithThread: words[(this.address + Wheel.Owners) >> 2] !== 0,
    };
  }

  /** Timers allocated now, and the most there have been. */
  stats(): { inUse: number; peak: number } {
    this.checkAlive();
    const { words } = this.arena;
    return {
      inUse: Atomics.load(words, (this.address + Wheel.InUse) >> 2),
      peak: Atomics.load(words, (this.address + Wheel.Carved) >> 2),
    };
  }

  /** Rounded up, so that a timer set by it is not early. */
  toTicks(nanoseconds: number): number {
    return Math.ceil(nanoseconds / this.resolutionNs);
  }

  /** How many nanoseconds this many ticks take. */
  toNs(ticks: number): number {
    return ticks * this.resolutionNs;
  }

  /** The current tick. A monotonic clock takes some 70 ns to read, so hot paths read it once a burst and use `setAt`. */
  now(): number {
    this.checkAlive();
    const { arena, address } = this;
    if (!this.isManual) {
      readMonotonic(arena);
      arena.kernel.wheelClock(address, Math.floor(lastNs[0] / this.resolutionNs));
    }
    return arena.kernel.load64(address + Wheel.Clock);
  }

  /** A timer that leads to `queue`, or `undefined` if the pool is exhausted. Its timeouts tell `value`. */
  alloc(queue: Queue, value = 0): TimerHandle | undefined {
    this.checkAlive();
    queue.checkAlive();
    if (queue.arena !== this.arena)
      throw invalidArgument(this.name, "queue", "in the pool's arena", queue.name);
    if ((value | 0) !== value) throw invalidArgument(this.name, "value", "a signed 32-bit integer", value);
    return (this.arena.kernel.timerAlloc(this.address, queue.address, value) || undefined) as
      TimerHandle | undefined;
  }

  /** Sets a timer to expire in `ticks` whole ticks. Without `event`, it moves the deadline of the one it holds. */
  set(timer: TimerHandle, ticks: number, event?: EventHandle): SetResult {
    const now = this.now();
    this.checkTick("ticks", ticks);
    // Part of a monotonic clock's current tick has passed already.
    return (
      this.refusalOf(ticks) ??
      this.arm(timer, now + ticks + (this.isManual ? 0 : 1), event, 0, SetMode.Unchecked)
    );
  }

  /** As `set`, for an absolute tick. It reads no clock, so "too-early" goes by the latest reading of any thread. */
  setAt(timer: TimerHandle, tick: number, event?: EventHandle): SetResult {
    this.checkAlive();
    this.checkTick("tick", tick);
    const result = this.arm(timer, tick, event, 0, SetMode.Checked);
    return result === "too-late" && !this.isManual
      ? (this.now(), this.arm(timer, tick, event, 0, SetMode.Checked))
      : result;
  }

  /**
   * Moves the deadlines of `timers` from `start` to `end` to `tick`, several times faster than one by one
   * when there are too many timers for the processor's cache. It stops before the first that `setAt` would
   * refuse, and returns how many it moved.
   */
  moveBurst(tick: number, timers: Burst<TimerHandle>, start = 0, end = timers.length): number {
    this.checkAlive();
    this.checkTick("tick", tick);
    checkSlice(this.name, start, end, timers.length);
    const { kernel, words, scratch } = this.arena;
    const address = this.bursts.locate(timers);
    let at = start;
    for (
      let moved: number = ThreadEntry.ScratchWords;
      at < end && moved === ThreadEntry.ScratchWords;
      at += moved
    ) {
      const count = Math.min(end - at, moved);
      if (address === 0) copyItems(words, scratch >> 2, timers, at, count);
      moved = kernel.timersMove(this.address, address === 0 ? scratch : address + (at << 2), count, tick);
    }
    return at - start;
  }

  /**
   * Sets a timer to expire at `tick`, and every `period` ticks after that, which need not be a whole
   * number. Hand each timeout to `rearm` once it is handled.
   */
  setPeriodic(timer: TimerHandle, tick: number, period: number, timeout: TimeoutHandle): SetResult {
    const now = this.now();
    this.checkTick("tick", tick);
    if (!Number.isFinite(period)) throw invalidArgument(this.name, "period", "a number", period);
    const { doubles } = this.arena;
    const body = timeoutBody(this.arena, timeout, this.name);
    // Checked first, so that a refusal leaves the timeout's old schedule in it.
    const refusal = this.refusalOf(period) ?? this.refusalOf(tick - now);
    if (refusal) return refusal;
    doubles[(body + TimeoutBody.Origin) >> 3] = tick;
    doubles[(body + TimeoutBody.Count) >> 3] = doubles[(body + TimeoutBody.Missed) >> 3] = 0;
    return this.arm(timer, tick, timeout, period, SetMode.Unchecked);
  }

  /**
   * Gives a periodic timeout back to its timer, for the next period that has not passed. Returns how many
   * that skips; or `undefined`, leaving it with the caller, if the timeout is stale or not periodic.
   */
  rearm(timeout: TimeoutHandle): number | undefined {
    this.checkAlive();
    const { kernel, words, doubles } = this.arena;
    const body = timeoutBody(this.arena, timeout, this.name);
    const period = doubles[(body + TimeoutBody.Period) >> 3];
    const isOurs =
      words[(body + TimeoutBody.Handle) >> 2] === timeout &&
      words[(body + TimeoutBody.Serial) >> 2] === this.serial;
    const timer = words[(body + TimeoutBody.Timer) >> 2];
    if (
      !isOurs ||
      period === 0 ||
      kernel.timerIsFresh(this.address, timer, words[(body + TimeoutBody.Stamp) >> 2]) === 0
    )
      return undefined;
    const now = this.now();
    const origin = doubles[(body + TimeoutBody.Origin) >> 3];
    const last = doubles[(body + TimeoutBody.Count) >> 3];
    // Counted from the origin, so that neither lateness nor rounding adds up.
    // A deadline that was moved forward has not used up its period.
    const count =
      origin + Math.ceil(last * period) > now ? last : Math.max(last + 1, Math.ceil((now - origin) / period));
    const missed = Math.max(0, count - last - 1);
    doubles[(body + TimeoutBody.Count) >> 3] = count;
    doubles[(body + TimeoutBody.Missed) >> 3] = missed;
    const tick = origin + Math.ceil(count * period);
    if (this.arena.changeEvents().timerSet(this.address, timer, tick, timeout, SetMode.Repeat, period) < 0)
      return undefined;
    return missed;
  }

  /** Stops a timer. Returns its event, or `undefined` if it has none, as when it has just expired. */
  cancel(timer: TimerHandle): EventHandle | undefined {
    return this.stop(timer, 0);
  }

  /** As `cancel`, and gives the timer back to the pool. */
  free(timer: TimerHandle): EventHandle | undefined {
    return this.stop(timer, 1);
  }

  /** Delivers what is due now, unless another thread is doing that, and returns how many. */
  expire(): number {
    this.checkAlive();
    if (this.isManual) return this.arena.kernel.wheelExpire(this.alarm, -1);
    readMonotonic(this.arena);
    return this.arena.kernel.wheelExpire(this.alarm, lastNs[0]);
  }

  /** Moves a manual clock to `tick`, and expires as `expire` does. The clock never goes back. */
  advance(tick: number): number {
    this.checkAlive();
    if (!this.isManual)
      throw new RingwayError("ERR_INVALID_STATE", this.name, "only a manual clock can be advanced");
    return this.arena.kernel.wheelAdvance(this.address, checkInteger(this.name, "tick", tick, 0, LAST_TICK));
  }

  /** No timer expires before this tick; `Infinity` if none will. It is early if a timer has been put off or cancelled. */
  nextDeadline(): number {
    this.checkAlive();
    const { words, kernel } = this.arena;
    if (words[(this.alarm + Alarm.Blocked) >> 2] !== 0) return kernel.load64(this.address + Wheel.Clock);
    const due = kernel.load64(this.alarm + Alarm.Due);
    return due >= NEVER_AS_NUMBER ? Infinity : due;
  }

  /** @internal Whether `nextDeadline` is `Infinity`, without allocating that number. */
  get isIdle(): boolean {
    const { words } = this.arena;
    return (
      words[(this.alarm + Alarm.Due + 4) >> 2] === NEVER_HIGH_WORD &&
      words[(this.alarm + Alarm.Blocked) >> 2] === 0
    );
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    const { inUse } = this.stats();
    return inUse > 0 ? `${inUse} of its timers are allocated` : undefined;
  }

  /** @internal */
  protected override retire(): void {
    silenceAlarm(this.arena, this.alarm);
  }

  private checkTick(parameter: string, tick: number): void {
    if (!Number.isSafeInteger(tick)) throw invalidArgument(this.name, parameter, "an integer", tick);
  }

  private arm(
    timer: TimerHandle,
    tick: number,
    event: EventHandle | undefined,
    period: number,
    mode: SetMode,
  ): SetResult {
    const { arena } = this;
    if (event !== undefined) ownedEvent(arena, event, this.name);
    const result = arena.changeEvents().timerSet(this.address, timer, tick, event ?? 0, mode, period);
    if (result >= 0) return result === 0 ? undefined : (result as EventHandle);
    return REFUSALS[result] ?? this.refuseTimer(timer);
  }

  private refusalOf(ticks: number): TimerRefusal | undefined {
    const { kernel } = this.arena;
    if (ticks < kernel.load64(this.address + Wheel.MinTimeout)) return "too-early";
    return ticks > kernel.load64(this.address + Wheel.MaxTimeout) ? "too-late" : undefined;
  }

  private stop(timer: TimerHandle, andFree: 0 | 1): EventHandle | undefined {
    this.checkAlive();
    const result = this.arena.kernel.timerCancel(this.address, timer, andFree);
    return result < 0 ? this.refuseTimer(timer) : result === 0 ? undefined : (result as EventHandle);
  }

  private refuseTimer(timer: TimerHandle): never {
    throw new RingwayError(
      "ERR_STALE_HANDLE",
      this.name,
      `timer ${timer} has been freed, or is not of this pool`,
    );
  }
}

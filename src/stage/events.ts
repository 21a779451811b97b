import { EventView } from "../packet/index.js";
import { type TimeoutHandle, TimeoutPool } from "../pool/index.js";
import { armAlarms, msUntilAlarm, Queue } from "../sched/index.js";
import {
  type Arena,
  checkOptions,
  type EventHandle,
  invalidArgument,
  isOwned,
  lastNs,
  monotonicNs,
  readMonotonic,
  RingwayError,
} from "../shm/index.js";
import { allocatedTimers, Timeout, type TimerHandle, TimerPool } from "../timer/index.js";
import type { StageHandlers, StageSettings, StageTimers } from "./definition.js";
import { ANY_NUMBER } from "./virtual-time.js";
import { VirtualTimers } from "./virtual-timers.js";

/** The most events that one queue gives before the others, and the packets, get their turn. */
const MOST_AT_ONCE = 64;

const USUAL_CAPACITY = 4096;

/** A stage's timers on the real clock. */
interface OwnTimers {
  pool: TimerPool;
  timeouts: TimeoutPool;
  queue: Queue<TimeoutHandle>;
}

/** What reaches a stage's worker besides the packets of its input: its own timers, and the queues that it listens to. */
export class StageEvents implements StageTimers {
  /** False until the stage has a timer or listens, so that others pay nothing. */
  isInUse = false;
  /** Called after each handler, so that many slow ones in a row are not taken for a stuck one. */
  onHandled = (): void => {};
  /** On a virtual clock: by what fraction of a nanosecond the event in hand came before the time that the clock shows. */
  earlyNs = ANY_NUMBER;
  /** The time for `start`. V8 would allocate to pass so large a number to a function. */
  private startNs = NaN;
  private own: OwnTimers | undefined;
  private virtual: VirtualTimers | undefined;
  private readonly queues: Queue[] = [];
  private readonly event: EventView;
  private readonly timeout: Timeout;

  /** @param virtualClock A simulation's or a capture's, in nanoseconds. */
  constructor(
    private readonly arena: Arena,
    private readonly prefix: string,
    private readonly name: string,
    private readonly settings: StageSettings,
    private readonly virtualClock: (() => number) | undefined,
  ) {
    checkOptions(name, settings.timers ?? {}, ["capacity", "resolutionNs"]);
    this.earlyNs = 0;
    this.event = new EventView(arena);
    this.timeout = new Timeout(arena);
  }

  /** No timer of the stage's own is due before this time. */
  get nextDeadlineNs(): number {
    if (this.virtual) return this.virtual.nextDeadlineNs;
    return this.own ? this.own.pool.toNs(this.own.pool.nextDeadline()) : Infinity;
  }

  alloc(value = 0): TimerHandle | undefined {
    if (this.virtualClock) return this.virtualTimers().alloc(value);
    const { pool, queue } = this.timers();
    return pool.alloc(queue, value);
  }

  set(timer: TimerHandle, delayNs: number): void {
    if (!(delayNs >= 0)) throw invalidArgument(this.name, "delayNs", "0 or more", delayNs);
    if (this.virtualClock) return this.virtualTimers().set(timer, delayNs);
    readMonotonic(this.arena);
    this.startNs = lastNs[0] + delayNs;
    this.start(timer, 0);
  }

  setAt(timer: TimerHandle, timeNs: number): void {
    if (this.virtualClock) return this.virtualTimers().setAt(timer, timeNs);
    this.startNs = timeNs;
    this.start(timer, 0);
  }

  setPeriodic(timer: TimerHandle, periodNs: number): void {
    if (this.virtualClock) return this.virtualTimers().setPeriodic(timer, periodNs);
    const { resolutionNs } = this.timers().pool;
    if (!(periodNs >= resolutionNs))
      throw invalidArgument(this.name, "periodNs", `a tick (${resolutionNs}) or more`, periodNs);
    this.startNs = this.now() + periodNs;
    this.start(timer, periodNs / resolutionNs);
  }

  cancel(timer: TimerHandle): void {
    if (this.virtualClock) return this.virtualTimers().cancel(timer);
    this.discard(this.timers().pool.cancel(timer));
  }

  free(timer: TimerHandle): void {
    if (this.virtualClock) return this.virtualTimers().free(timer);
    this.discard(this.timers().pool.free(timer));
  }

  listen(queue: Queue): void {
    if (this.virtualClock)
      throw new RingwayError(
        "ERR_INVALID_STATE",
        this.name,
        "cannot listen to a queue in a simulation, or on capture time",
      );
    if (queue.mode !== "plain" || queue.arena !== this.arena)
      throw invalidArgument(this.name, "a queue", "plain, and in the stage's arena", queue.name);
    this.queues.push(queue);
    this.isInUse = true;
  }

  /** Calls the `timeout` handler for some of the stage's timers that are due. Returns how many events that took, stale ones included. */
  expire(handlers: Pick<StageHandlers, "timeout">): number {
    const { virtual } = this;
    if (!virtual) return this.own ? this.dispatchOwn(this.own, handlers) : 0;
    try {
      return virtual.expire(handlers, MOST_AT_ONCE);
    } finally {
      virtual.rest();
    }
  }

  /** For a simulation, whose threads need not take turns and are not restarted: calls it for all that are due. */
  expireAll(handlers: Pick<StageHandlers, "timeout">): void {
    this.virtual?.expire(handlers, Infinity);
  }

  /** Takes up to `most` events from the queues. Timeouts go to their handler, and the rest to `onEvent`. Returns how many. */
  dispatch(
    handlers: Pick<StageHandlers, "timeout"> & { message?: unknown; messageBurst?: unknown },
    onEvent: (handle: EventHandle) => void,
    most: number,
  ): number {
    let count = 0;
    for (let i = 0; i < this.queues.length; i++) {
      for (
        let left = MOST_AT_ONCE, handle;
        left > 0 && count < most && (handle = this.queues[i].pop()) !== undefined;
        left--, count++
      ) {
        const { kind } = this.event.bind(handle);
        if (kind === "timeout") this.lend(handle as TimeoutHandle, handlers, undefined);
        else if (kind === "packet" || handlers.message || handlers.messageBurst) onEvent(handle);
        else throw this.unhandled(handle, "message");
        this.onHandled();
      }
    }
    return count;
  }

  armSignals(): void {
    for (let i = 0; i < this.queues.length; i++) this.queues[i].armForEvents();
    if (this.isInUse) armAlarms(this.arena);
  }

  sleepLimitMs(): number {
    if (!this.isInUse || this.virtualClock) return Infinity;
    const own = this.own && (this.own.queue.size > 0 ? 0 : (this.nextDeadlineNs - this.now()) / 1e6);
    return Math.max(
      0,
      Math.min(own ?? Infinity, this.queues.length > 0 ? msUntilAlarm(this.arena) : Infinity),
    );
  }

  close(): void {
    this.virtual?.close();
    this.virtual = undefined;
    const { own } = this;
    if (!own) return;
    this.own = undefined;
    for (const timer of allocatedTimers(this.arena, own.pool.address)) this.discard(own.pool.free(timer));
    for (let handle; (handle = own.queue.pop()) !== undefined;) this.discard(handle);
    own.pool.destroy();
    own.queue.destroy();
    // A handler may have passed a timeout on.
    if (own.timeouts.stats().inUse === 0) own.timeouts.destroy();
  }

  now(): number {
    return this.virtualClock ? this.virtualClock() : monotonicNs(this.arena);
  }

  private virtualTimers(): VirtualTimers {
    if (this.virtual) return this.virtual;
    const { capacity = USUAL_CAPACITY, resolutionNs } = this.settings.timers ?? {};
    this.isInUse = true;
    return (this.virtual = new VirtualTimers(
      this.arena,
      this.prefix,
      this.name,
      this,
      capacity,
      resolutionNs,
    ));
  }

  private timers(): OwnTimers {
    return this.own ?? this.arena.directory.createEndingWithThread(() => this.createTimers());
  }

  private createTimers(): OwnTimers {
    const { arena, prefix } = this;
    const { capacity = USUAL_CAPACITY, resolutionNs = 1000 } = this.settings.timers ?? {};
    const pool = TimerPool.createStandalone(arena, `${prefix}/timers`, {
      capacity,
      resolutionNs,
      private: true,
    });
    const queue = Queue.create<TimeoutHandle>(arena, `${prefix}/expired`, { capacity: MOST_AT_ONCE });
    // One for each timer, a queue of stale ones, one in the handler and one that is replacing another.
    const num = Math.min(capacity + 2 * MOST_AT_ONCE, TimeoutPool.capabilities().num);
    this.isInUse = true;
    return (this.own = {
      pool,
      queue,
      timeouts: TimeoutPool.create(arena, `${prefix}/timeouts`, { num, cacheThreads: 1 }),
    });
  }

  private start(timer: TimerHandle, period: number): void {
    const timeNs = this.startNs;
    const { pool, timeouts } = this.timers();
    if (!Number.isFinite(timeNs)) throw invalidArgument(this.name, "a time", "a finite number", timeNs);
    const timeout = timeouts.alloc();
    if (timeout === undefined)
      throw new RingwayError("ERR_IN_USE", this.name, "the timeouts that it passed on have not been freed");
    let result;
    try {
      for (let tick = Math.ceil(timeNs / pool.resolutionNs); ; tick = pool.now() + 1) {
        result =
          period > 0 ? pool.setPeriodic(timer, tick, period, timeout) : pool.setAt(timer, tick, timeout);
        if (result !== "too-early") break;
      }
    } finally {
      if (isOwned(this.arena, timeout)) timeouts.free(timeout);
    }
    if (typeof result !== "string") return this.discard(result);
    throw new RingwayError(
      "ERR_TOO_LARGE",
      this.name,
      `a timer reaches 2^37 ticks of ${pool.resolutionNs} ns ahead; give the stage a coarser resolutionNs`,
    );
  }

  private dispatchOwn({ pool, queue }: OwnTimers, handlers: Pick<StageHandlers, "timeout">): number {
    if (queue.size === 0 && pool.isIdle) return 0;
    pool.expire();
    let count = 0;
    for (; count < MOST_AT_ONCE && queue.size > 0; count++) {
      const handle = queue.pop()!;
      if (this.timeout.bind(handle).fresh) this.lend(handle, handlers, pool);
      else this.discard(handle);
      this.onHandled();
    }
    return count;
  }

  private lend(
    handle: TimeoutHandle,
    handlers: Pick<StageHandlers, "timeout">,
    rearming: TimerPool | undefined,
  ): void {
    if (!handlers.timeout) throw this.unhandled(handle, "timeout");
    try {
      handlers.timeout(this.timeout.bind(handle));
    } finally {
      if (isOwned(this.arena, handle) && rearming?.rearm(handle) === undefined) this.discard(handle);
    }
  }

  private unhandled(handle: EventHandle, handler: string): RingwayError {
    this.discard(handle);
    return new RingwayError(
      "ERR_INVALID_STATE",
      this.name,
      `got a ${handler}, and has no ${handler}() handler`,
    );
  }

  private discard(handle: EventHandle | undefined): void {
    if (handle !== undefined) this.arena.changeEvents().eventFree(handle);
  }
}

// A stage's timers on a virtual clock. Only their own thread sees them and the clock jumps, so they need no wheel in
// shared memory: they take room as they are allocated, and are exact however far ahead they are set.
import { TimerRecord } from "../kernel/index.js";
import { type Arena, checkInteger, invalidArgument, RingwayError } from "../shm/index.js";
import type { Timeout, TimerHandle } from "../timer/index.js";
import { Deadlines } from "./deadlines.js";
import type { StageHandlers, StageTimers } from "./definition.js";
import { LentTimeout, LentTimeouts } from "./lent-timeouts.js";
import { ANY_NUMBER, roundUpNs } from "./virtual-time.js";

/** What the timers get from their stage. */
export interface VirtualClock {
  now(): number;
  /** By what fraction of a nanosecond the event in hand came before `now()`. */
  earlyNs: number;
  onHandled(): void;
}

/** A timer is these numbers. */
const enum Field {
  /** Its handle, or the negative of its last one while it is free. */
  Handle,
  Value,
  /** `Infinity` while it is stopped. */
  DueNs,
  /** By how much `DueNs` has been rounded up. */
  EarlyNs,
  /** The time of the entry in the deadlines that stands for it, which is not after `DueNs`; `Infinity` without one. */
  FiledNs,
  /** 0 unless it is periodic. */
  PeriodNs,
  Size,
}

const INDEXES = 2 ** TimerRecord.IndexBits;
/** Handles stay small integers. Their bits above the index count how often it has been reused. */
const HANDLES = 2 ** 30;
/** Beyond one for each timer, this many timeouts without delay at one time show a stage that polls. */
const MOST_WITHOUT_DELAY = 65536;
/** A stage that polls would stop the clock, and so waits this long, which is a tick of the real clock. */
const POLL_NS = 1000;

/**
 * Cancelling a timer or putting it off leaves its entry in the deadlines. When that comes up, it is dropped or filed
 * again, so a timer that is restarted for every packet costs two stores.
 */
export class VirtualTimers implements StageTimers {
  private readonly timers: number[] = [];
  /** Where in `timers` the free ones start. */
  private readonly vacant: number[] = [];
  private readonly deadlines = new Deadlines(this);
  private readonly timeouts: LentTimeouts;
  private readonly timeout: LentTimeout;
  /** Where the timer starts whose timeout was lent last. */
  private lent = -1;
  /** The latest time for which a timer was set without delay, and how many have been. */
  private standingNs = -Infinity;
  private standing = 0;
  /** What `prefetch` has read, kept so that the reads are not optimized away. */
  touched = ANY_NUMBER;

  /** @param tickNs If the stage has asked for ticks. Deadlines are then rounded up to one that is still to come. */
  constructor(
    arena: Arena,
    prefix: string,
    private readonly name: string,
    private readonly clock: VirtualClock,
    private readonly capacity: number,
    private readonly tickNs: number | undefined,
  ) {
    checkInteger(name, "capacity", capacity, 1, INDEXES - 1);
    checkInteger(name, "resolutionNs", tickNs ?? 1, 1, 2 ** 48);
    this.timeouts = LentTimeouts.join(arena, `${prefix}/timeouts`);
    this.timeout = new LentTimeout(arena);
  }

  /** No timer is due before this time. */
  get nextDeadlineNs(): number {
    return this.deadlines.next;
  }

  alloc(value = 0): TimerHandle | undefined {
    if ((value | 0) !== value) throw invalidArgument(this.name, "value", "a signed 32-bit integer", value);
    const { timers } = this;
    const at = this.vacant.pop();
    if (at === undefined) {
      const handle = timers.length / Field.Size + 1;
      if (handle > this.capacity) return undefined;
      timers.push(handle, value, Infinity, 0, Infinity, 0);
      return (handle | 0) as TimerHandle;
    }
    timers[at + Field.Value] = value;
    timers[at + Field.Handle] = (INDEXES - timers[at + Field.Handle]) % HANDLES;
    return (timers[at + Field.Handle] | 0) as TimerHandle;
  }

  set(timer: TimerHandle, delayNs: number): void {
    const nowNs = this.clock.now();
    if (this.tickNs === undefined) this.start(timer, nowNs, nowNs, delayNs - this.clock.earlyNs);
    else this.start(timer, nowNs, nowNs + delayNs, 0);
  }

  setAt(timer: TimerHandle, timeNs: number): void {
    this.start(timer, this.clock.now(), timeNs, 0);
  }

  setPeriodic(timer: TimerHandle, periodNs: number): void {
    const { tickNs = 1 } = this;
    if (!(periodNs >= tickNs))
      throw invalidArgument(this.name, "periodNs", `a tick (${tickNs}) or more`, periodNs);
    this.set(timer, periodNs);
    this.timers[this.change(timer) + Field.PeriodNs] = periodNs;
  }

  cancel(timer: TimerHandle): void {
    this.timers[this.change(timer) + Field.DueNs] = Infinity;
  }

  free(timer: TimerHandle): void {
    const at = this.change(timer);
    this.timers[at + Field.DueNs] = Infinity;
    this.timers[at + Field.Handle] = -timer;
    this.vacant.push(at);
  }

  /** Handles up to `most` entries that are due, stale ones included, and returns how many. */
  expire(handlers: Pick<StageHandlers, "timeout">, most: number): number {
    const { deadlines, timers } = this;
    const nowNs = this.clock.now();
    let count = 0;
    for (let timeNs; count < most && (timeNs = deadlines.next) <= nowNs; count++) {
      const at = deadlines.take();
      if (timers[at + Field.FiledNs] !== timeNs) continue;
      timers[at + Field.FiledNs] = Infinity;
      if (timers[at + Field.DueNs] === timeNs) this.fire(at, handlers);
      else this.file(at);
    }
    return count;
  }

  /** Frees the timeout that `expire` keeps for its next call, which would count as lost if the thread were killed. */
  rest(): void {
    this.timeouts.freeSpare();
  }

  prefetch(starts: Int32Array, first: number, end: number): void {
    const { timers } = this;
    let sum = 0;
    // A timer may lie across two cache lines. The shorter each loop is, the more of its misses overlap.
    for (let i = first; i < end; i++) sum += timers[starts[i]];
    for (let i = first; i < end; i++) sum += timers[starts[i] + Field.Size - 1];
    this.touched = sum;
  }

  close(): void {
    this.timeouts.leave();
  }

  /** Where a timer starts that is about to change, which makes its timeout stale. */
  private change(timer: TimerHandle): number {
    const at = ((timer & (INDEXES - 1)) - 1) * Field.Size;
    if (!(timer > 0) || this.timers[at + Field.Handle] !== timer)
      throw new RingwayError(
        "ERR_STALE_HANDLE",
        this.name,
        `timer ${timer} has been freed, or is not of this pool`,
      );
    if (at === this.lent) this.timeout.isFresh = false;
    return at;
  }

  /** Starts a timer for `fromNs + afterNs`. The two come apart, since their sum would lose the fraction of a late time. */
  private start(timer: TimerHandle, nowNs: number, fromNs: number, afterNs: number): void {
    if (!Number.isFinite(fromNs) || !Number.isFinite(afterNs))
      throw invalidArgument(this.name, "a time", "a finite number", afterNs === 0 ? fromNs : afterNs);
    const { timers, tickNs } = this;
    const at = this.change(timer);
    let dueNs: number;
    let earlyNs = 0;
    if (tickNs === undefined) {
      const wholeNs = Math.floor(fromNs);
      const spanNs = fromNs - wholeNs + afterNs;
      const roundedNs = roundUpNs(spanNs);
      dueNs = wholeNs + roundedNs;
      earlyNs = roundedNs - spanNs;
      if (dueNs <= nowNs) {
        const wantedNs = dueNs;
        dueNs = this.soonest(Math.ceil(nowNs));
        if (dueNs !== wantedNs || earlyNs > this.clock.earlyNs) earlyNs = this.clock.earlyNs;
      }
    } else {
      dueNs = Math.max(Math.ceil(fromNs / tickNs), Math.floor(nowNs / tickNs) + 1) * tickNs;
    }
    timers[at + Field.DueNs] = dueNs;
    timers[at + Field.EarlyNs] = earlyNs;
    timers[at + Field.PeriodNs] = 0;
    this.file(at);
  }

  /** When a timer without delay expires: now, unless the stage polls. It then counts as polling at that later time too. */
  private soonest(nowNs: number): number {
    if (nowNs > this.standingNs) {
      this.standingNs = nowNs;
      this.standing = 0;
    }
    if (this.lent < 0 || ++this.standing <= MOST_WITHOUT_DELAY + this.timers.length / Field.Size)
      return nowNs;
    return (this.standingNs = nowNs + POLL_NS);
  }

  private file(at: number): void {
    const { timers } = this;
    const dueNs = timers[at + Field.DueNs];
    if (dueNs >= timers[at + Field.FiledNs]) return;
    timers[at + Field.FiledNs] = dueNs;
    this.deadlines.add(dueNs, at);
  }

  private fire(at: number, handlers: Pick<StageHandlers, "timeout">): void {
    if (!handlers.timeout)
      throw new RingwayError("ERR_INVALID_STATE", this.name, "got a timeout, and has no timeout() handler");
    const { timers, clock } = this;
    const timeout = this.lend(at);
    const { handle } = timeout;
    if (this.tickNs === undefined) clock.earlyNs = timers[at + Field.EarlyNs];
    if (timers[at + Field.PeriodNs] > 0) this.repeat(at);
    else timers[at + Field.DueNs] = Infinity;
    try {
      handlers.timeout(timeout);
    } finally {
      clock.earlyNs = 0;
      this.timeouts.takeBack(handle);
    }
    clock.onHandled();
  }

  private lend(at: number): Timeout {
    const { timers, timeout, tickNs = 1 } = this;
    const handle = this.timeouts.make(
      timers[at + Field.Handle] | 0,
      timers[at + Field.Value] | 0,
      timers[at + Field.DueNs] / tickNs,
      timers[at + Field.PeriodNs] / tickNs,
    );
    if (handle === undefined)
      throw new RingwayError("ERR_IN_USE", this.name, "the timeouts that it passed on have not been freed");
    this.lent = at;
    timeout.isFresh = true;
    return timeout.bind(handle);
  }

  private repeat(at: number): void {
    const { timers, tickNs = 1 } = this;
    const spanNs = timers[at + Field.PeriodNs] - timers[at + Field.EarlyNs];
    const roundedNs = roundUpNs(spanNs / tickNs) * tickNs;
    timers[at + Field.DueNs] += roundedNs;
    timers[at + Field.EarlyNs] = roundedNs - spanNs;
    this.file(at);
  }
}

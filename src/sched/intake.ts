import { ThreadEntry } from "../kernel/index.js";
import {
  type AbortOptions,
  type Arena,
  AsyncQueue,
  BurstLocator,
  checkSlice,
  copyItems,
  type Interest,
  Waiter,
  signalOf,
} from "../shm/index.js";
import { armAlarms, msUntilAlarm, runAlarms } from "./alarms.js";

export interface EventSource {
  /** Moves up to `most` events to the address `to`, and returns how many. */
  take(to: number, most: number): number;
  armSignals(): void;
}

/** Taking events from a queue or the scheduler, with or without waiting, and expiring timers meanwhile. */
export class Intake {
  private readonly bursts: BurstLocator;
  private readonly waiter: Waiter;
  private readonly calls: AsyncQueue;

  constructor(
    private readonly arena: Arena,
    private readonly name: string,
    private readonly source: EventSource,
  ) {
    const interest: Interest = {
      armSignals: () => (source.armSignals(), armAlarms(arena)),
      sleepLimitMs: () => msUntilAlarm(arena),
    };
    this.bursts = new BurstLocator(arena.bytes.buffer);
    this.waiter = new Waiter(arena, name, interest);
    this.calls = new AsyncQueue(arena, interest);
  }

  one(timeoutMs: number): number | undefined {
    const { words, scratch } = this.arena;
    return this.take(scratch, 1, timeoutMs) === 0 ? undefined : words[scratch >> 2];
  }

  burst(into: Int32Array, start: number, end: number, timeoutMs: number): number {
    checkSlice(this.name, start, end, into.length);
    if (start === end) return 0;
    const most = Math.min(end - start, ThreadEntry.ScratchWords);
    const address = this.bursts.locate(into);
    if (address !== 0) return this.take(address + (start << 2), most, timeoutMs);
    const { words, scratch } = this.arena;
    const count = this.take(scratch, most, timeoutMs);
    copyItems(into, start, words, scratch >> 2, count);
    return count;
  }

  async burstAsync(into: Int32Array, options: AbortOptions): Promise<number> {
    return into.length === 0
      ? 0
      : this.calls.run(() => this.burst(into, 0, into.length, 0) || undefined, signalOf(this.name, options));
  }

  oneAsync(options: AbortOptions): Promise<number> {
    return this.calls.run(() => this.one(0), signalOf(this.name, options));
  }

  private take(to: number, most: number, timeoutMs: number): number {
    runAlarms(this.arena);
    let count = this.source.take(to, most);
    if (count > 0 || timeoutMs === 0) return count;
    for (this.waiter.begin(timeoutMs); count === 0 && this.waiter.pause();) {
      runAlarms(this.arena);
      count = this.source.take(to, most);
    }
    return count;
  }
}

// The events that timers on a virtual clock lend to their handlers. One exists only during a call, unless the handler
// passes it on, so all the stages of a thread can share one small pool.
import { EventHeader, TimeoutBody } from "../kernel/index.js";
import { type TimeoutHandle, TimeoutPool } from "../pool/index.js";
import type { Arena } from "../shm/index.js";
import { Timeout } from "../timer/index.js";

const MOST_PASSED_ON = 4224;

const shared = new WeakMap<Arena, LentTimeouts>();

/** A timeout of a timer that is in no wheel, and so has to be told whether it is fresh. */
export class LentTimeout extends Timeout {
  isFresh = false;

  override get fresh(): boolean {
    this.checked();
    return this.isFresh;
  }
}

export class LentTimeouts {
  private users = 0;
  /** A timeout that has been taken back and kept for the next call, or 0. */
  private spare = 0;

  private constructor(private readonly pool: TimeoutPool) {}

  /** @param name For the pool, if this thread has none yet. */
  static join(arena: Arena, name: string): LentTimeouts {
    let timeouts = shared.get(arena);
    if (timeouts === undefined) {
      const create = (): TimeoutPool =>
        TimeoutPool.create(arena, name, { num: MOST_PASSED_ON, cacheThreads: 1 });
      timeouts = new LentTimeouts(arena.directory.createEndingWithThread(create));
      shared.set(arena, timeouts);
    }
    timeouts.users++;
    return timeouts;
  }

  /** `undefined` if all have been passed on. */
  make(timer: number, value: number, tick: number, period: number): TimeoutHandle | undefined {
    const handle = this.spare !== 0 ? (this.spare as TimeoutHandle) : this.pool.alloc();
    if (handle === undefined) return undefined;
    this.spare = 0;
    const { arena } = this.pool;
    const { words, doubles } = arena;
    const body = words[((handle & arena.addressMask) + EventHeader.Data) >> 2];
    words[(body + TimeoutBody.Timer) >> 2] = timer;
    words[(body + TimeoutBody.Value) >> 2] = value;
    words[(body + TimeoutBody.Wheel) >> 2] = words[(body + TimeoutBody.Serial) >> 2] = 0;
    words[(body + TimeoutBody.Handle) >> 2] = handle;
    doubles[(body + TimeoutBody.Tick) >> 3] = tick;
    doubles[(body + TimeoutBody.Period) >> 3] = period;
    doubles[(body + TimeoutBody.Missed) >> 3] = 0;
    return handle;
  }

  /** Makes a timeout's handle stale after its call, unless the handler has given it away. */
  takeBack(handle: TimeoutHandle): void {
    // A handler that drives another stage by hand has been lent a second.
    if (this.spare !== 0) this.freeSpare();
    this.spare = this.pool.arena.changeEvents().timeoutRenew(handle);
  }

  freeSpare(): void {
    if (this.spare !== 0) this.pool.free(this.spare as TimeoutHandle);
    this.spare = 0;
  }

  leave(): void {
    this.freeSpare();
    if (--this.users > 0 || this.pool.stats().inUse > 0) return;
    shared.delete(this.pool.arena);
    this.pool.destroy();
  }
}

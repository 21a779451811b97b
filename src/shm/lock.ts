import { ArenaHeader, Format } from "../kernel/index.js";
import { outlasts } from "./blocking.js";
import { stateOf } from "./threads.js";

/** How often a waiter looks whether the holder has died. */
const LIVENESS_CHECK_MS = 20;
const INDEX = ArenaHeader.Lock >> 2;
/** Names no thread, so the next to want the lock takes it over. */
const BROKEN = Format.MaxThreads;

/** What the lock needs of the thread that uses it. */
export interface LockUser {
  /** Gives this thread's id, and throws if it no longer has one. */
  identify(): number;
  hasStopped(thread: number): boolean;
  /** Mends what the lock guards, wherever the last holder was stopped. */
  repair(): void;
}

/**
 * The arena's re-entrant lock for set-up work, never for the hot path. As with POSIX's robust mutexes, a
 * waiter takes it over from a holder that has died, and repairs what it guards before going on.
 */
export class Lock {
  constructor(
    private readonly words: Int32Array,
    private readonly user: LockUser,
  ) {}

  hold<T>(action: () => T): T {
    const own = this.wordFor(this.user.identify());
    if (Atomics.load(this.words, INDEX) === own) return action();
    const wasBroken = this.acquire(own);
    try {
      if (wasBroken) this.user.repair();
      return action();
    } finally {
      Atomics.store(this.words, INDEX, 0);
      Atomics.notify(this.words, INDEX);
    }
  }

  /** For a thread that is exiting, perhaps from the middle of `hold`. */
  forsake(): void {
    Atomics.compareExchange(this.words, INDEX, this.wordFor(this.user.identify()), BROKEN);
  }

  /** With the state in it, since an id passes from a dead thread to a new one. */
  private wordFor(thread: number): number {
    return (Math.abs(stateOf(this.words, thread)) * Format.MaxThreads + thread) | 0;
  }

  private isForsaken(holder: number, hasWaited: boolean): boolean {
    const thread = holder & (Format.MaxThreads - 1);
    if (holder === BROKEN) return true;
    return (
      holder === this.wordFor(thread) &&
      (hasWaited ? this.user.hasStopped(thread) : stateOf(this.words, thread) < 0)
    );
  }

  /** True if it took the lock from a dead holder. */
  private acquire(own: number): boolean {
    for (let hasWaited = false; ;) {
      const holder = Atomics.compareExchange(this.words, INDEX, 0, own);
      if (holder === 0) return false;
      if (
        this.isForsaken(holder, hasWaited) &&
        Atomics.compareExchange(this.words, INDEX, holder, own) === holder
      )
        return true;
      hasWaited = outlasts(this.words, INDEX, holder, LIVENESS_CHECK_MS);
    }
  }
}

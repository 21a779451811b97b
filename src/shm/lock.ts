import { isThreadDead } from "./threads.js";

/** How often a waiter looks whether the holder has died. */
const LIVENESS_CHECK_MS = 20;

/**
 * A re-entrant lock for set-up work, never for the hot path. Its word holds the owner's thread id, so
 * a waiter takes it over from an owner that is marked dead. What it guards must therefore be
 * consistent after every single store.
 */
export class Lock {
  constructor(
    private readonly words: Int32Array,
    private readonly index: number,
    /** Gives this thread's id, and throws if it no longer has one. */
    private readonly identify: () => number,
  ) {}

  hold<T>(action: () => T): T {
    const thread = this.identify();
    if (Atomics.load(this.words, this.index) === thread) return action();
    this.acquire(thread);
    try {
      return action();
    } finally {
      Atomics.store(this.words, this.index, 0);
      Atomics.notify(this.words, this.index);
    }
  }

  private acquire(thread: number): void {
    for (let expected = 0; ;) {
      const holder = Atomics.compareExchange(this.words, this.index, expected, thread);
      if (holder === expected) return;
      if (holder === 0 || isThreadDead(this.words, holder)) {
        expected = holder;
      } else {
        Atomics.wait(this.words, this.index, holder, LIVENESS_CHECK_MS);
        expected = 0;
      }
    }
  }
}

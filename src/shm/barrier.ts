import { BlockKind, Format } from "../kernel/index.js";
import type { Arena } from "./arena.js";
import { checkInteger, checkOptions } from "./arguments.js";
import { type AbortOptions, signalOf, until } from "./async.js";
import { NamedObject } from "./named.js";
import { Phase } from "./reclaim.js";
import { onReclaim } from "./reclaim-hooks.js";
import { THREAD_IDS } from "./threads.js";
import { Waiter } from "./waiter.js";

// prettier-ignore
const enum Layout {
  Parties = 0,  // i32     the creator
  Arrivals = 8, // i64     each party, by atomic add; never reset, so rounds cannot be confused
  Passed = 32,  // Signal
  Inside = 64,  // i32     for each thread id, by that thread: its waits under way
  Size = Inside + 4 * Format.MaxThreads,
}

function insideIndex(barrier: number, thread: number): number {
  return ((barrier + Layout.Inside) >> 2) + thread;
}

onReclaim(Phase.Release, ({ arena, thread }) => {
  for (const barrier of arena.heap.all(BlockKind.Barrier)) arena.words[insideIndex(barrier, thread)] = 0;
});

/** Holds threads until all of its parties have arrived. It can be used again and again. */
export class Barrier extends NamedObject {
  /** Makes a barrier that opens each time `parties` threads have arrived. */
  static create(arena: Arena, name: string, options: { parties: number }): Barrier {
    checkOptions(name, options, ["parties"]);
    const parties = checkInteger(name, "parties", options.parties, 1, 65536);
    const initialize = (address: number): void =>
      void (arena.words[(address + Layout.Parties) >> 2] = parties);
    return new Barrier(arena, arena.directory.create(BlockKind.Barrier, name, Layout.Size, initialize));
  }

  /** Finds a barrier that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): Barrier {
    return new Barrier(arena, arena.directory.open(BlockKind.Barrier, name));
  }

  /** Blocks until all have arrived. False on a timeout, after which the arrival still counts. */
  wait(timeoutMs = Infinity): boolean {
    const waiter = new Waiter(this.arena, this.name, this.address + Layout.Passed);
    waiter.begin(timeoutMs);
    const passed = this.arrive();
    while (!passed() && waiter.pause());
    const result = passed();
    this.leave();
    return result;
  }

  /** As `wait`, without blocking the thread. */
  async waitAsync(options: AbortOptions = {}): Promise<void> {
    const signal = signalOf(this.name, options);
    const passed = this.arrive();
    await until(this.arena, this.address + Layout.Passed, () => passed() || undefined, signal).finally(() =>
      this.leave(),
    );
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    return THREAD_IDS.some((thread) => Atomics.load(this.arena.words, insideIndex(this.address, thread)) > 0)
      ? "a party has not left it yet"
      : undefined;
  }

  /** Arrives, and returns the test for this round being over. */
  private arrive(): () => boolean {
    this.checkAlive();
    const { words, kernel } = this.arena;
    Atomics.add(words, insideIndex(this.address, this.arena.thread), 1);
    const arrivals = new BigInt64Array(words.buffer, this.address + Layout.Arrivals, 1);
    const parties = BigInt(words[(this.address + Layout.Parties) >> 2]);
    const before = Atomics.add(arrivals, 0, 1n);
    const roundEnd = before - (before % parties) + parties;
    if (before + 1n === roundEnd) kernel.wake(this.address + Layout.Passed);
    return () => Atomics.load(arrivals, 0) >= roundEnd;
  }

  private leave(): void {
    const { words, thread, isAttached } = this.arena;
    if (isAttached) Atomics.sub(words, insideIndex(this.address, thread), 1);
  }
}

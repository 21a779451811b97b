import { BlockKind } from "../kernel/index.js";
import type { Arena } from "./arena.js";
import { checkInteger, checkOptions } from "./arguments.js";
import { type AbortOptions, until } from "./async.js";
import { NamedObject } from "./named.js";
import { Waiter } from "./waiter.js";

// prettier-ignore
const enum Layout {
  Parties = 0,  // i32     the creator
  Arrivals = 4, // i32     each party, by atomic add; never reset, so rounds cannot be confused
  Passed = 32,  // Signal
  Size = 64,
}

/** Holds threads until all of its parties have arrived. It can be used again and again. */
export class Barrier extends NamedObject {
  static create(arena: Arena, name: string, options: { parties: number }): Barrier {
    checkOptions(name, options, ["parties"]);
    const parties = checkInteger(name, "parties", options.parties, 1, 65536);
    const initialize = (address: number): void =>
      void (arena.words[(address + Layout.Parties) >> 2] = parties);
    return new Barrier(arena, arena.directory.create(BlockKind.Barrier, name, Layout.Size, initialize));
  }

  static open(arena: Arena, name: string): Barrier {
    return new Barrier(arena, arena.directory.open(BlockKind.Barrier, name));
  }

  /** Blocks until all have arrived. False on a timeout, after which the arrival still counts. */
  wait(timeoutMs = Infinity): boolean {
    const waiter = new Waiter(this.arena, this.name, this.address + Layout.Passed);
    waiter.begin(timeoutMs);
    const passed = this.arrive();
    while (!passed()) if (!waiter.pause()) return false;
    return true;
  }

  async waitAsync(options: AbortOptions = {}): Promise<void> {
    const passed = this.arrive();
    await until(this.arena, this.address + Layout.Passed, () => passed() || undefined, options.signal);
  }

  /** Arrives, and returns the test for this round being over. */
  private arrive(): () => boolean {
    this.checkAlive();
    const { words, kernel } = this.arena;
    const arrivals = (this.address + Layout.Arrivals) >> 2;
    const parties = words[(this.address + Layout.Parties) >> 2];
    const before = Atomics.add(words, arrivals, 1);
    const roundEnd = before - (before % parties) + parties;
    if (before + 1 === roundEnd) kernel.wake(this.address + Layout.Passed);
    return () => Atomics.load(words, arrivals) >= roundEnd;
  }
}

import { BlockKind, EventHeader, Owner } from "../../kernel/index.js";
import { eventsOf } from "../../pool/index.js";
import type { Leak } from "../../report/index.js";
import type { Arena } from "../../shm/index.js";
import type { NodePlan } from "../plan/index.js";

/**
 * Tells which of a thread's nodes holds each of the thread's events, by looking through every pool after
 * each piece of work. An event belongs to the node after whose work it was first seen.
 */
export class LeakFinder {
  private holders = new Map<number, { node: NodePlan | undefined; pool: number }>();

  constructor(private readonly arena: Arena) {
    this.blame(undefined);
  }

  /** @param node Whose code has run since the last call; `undefined` for code that is no node's. */
  blame(node: NodePlan | undefined): void {
    const { arena, holders } = this;
    const { heap, words, thread } = arena;
    this.holders = new Map();
    heap.lock.hold(() => {
      for (const pool of heap.all(BlockKind.EventPool)) {
        for (const event of eventsOf(arena, pool, thread)) {
          // One that is on its way to the thread's next node is nobody's yet.
          if (words[(event + EventHeader.Owner) >> 2] & Owner.Sent) continue;
          const handle = words[(event + EventHeader.Tag) >> 2];
          this.holders.set(handle, holders.get(handle) ?? { node, pool });
        }
      }
    });
  }

  get leaks(): Leak[] {
    const leaks = new Map<string, Leak>();
    for (const { node, pool } of this.holders.values()) {
      if (!node) continue;
      const key = `${node.index} ${pool}`;
      const leak = leaks.get(key) ?? {
        stage: node.step.name,
        worker: node.worker,
        pool: this.arena.directory.nameOf(pool),
        count: 0,
      };
      leaks.set(key, { ...leak, count: leak.count + 1 });
    }
    return [...leaks.values()];
  }
}

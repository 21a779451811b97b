// A run's pool of messages. Most runs have no use for one, so it is created by the first thread that has.
import { Block } from "../../kernel/index.js";
import { MessagePool, type MessagePoolOptions } from "../../pool/index.js";
import { objectAt } from "../../shm/index.js";
import { createMessagePool } from "../../stage/index.js";
import type { Control } from "./control.js";

/** How to create it. Without `len`, it has the default's size classes. */
export type MessagePoolPlan = Partial<MessagePoolOptions> & {
  num: number;
  cacheThreads: number;
  hasPacks?: boolean;
};

export function existingMessages(control: Control): MessagePool | undefined {
  return control.messages === 0 ? undefined : objectAt(control.arena, control.messages, MessagePool);
}

export function openMessages(control: Control, plan: MessagePoolPlan): MessagePool {
  const { arena } = control;
  const { heap, directory } = arena;
  const name = `${control.pipeline}/messages`;
  return heap.lock.hold(() => {
    if (control.messages !== 0) return existingMessages(control)!;
    // A thread may have died between creating the pool and noting it.
    const pool = arena.has(name)
      ? MessagePool.open(arena, name)
      : directory.createEndingWithThread(() =>
          plan.len === undefined
            ? createMessagePool(arena, name, plan, plan.hasPacks)
            : MessagePool.create(arena, name, plan as MessagePoolOptions),
        );
    // It ends with the thread that has started the run, and not with this one.
    heap.set(pool.address, Block.Owner, heap.get(control.address, Block.Owner));
    control.messages = pool.address;
    return pool;
  });
}

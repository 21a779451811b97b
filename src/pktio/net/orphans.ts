// Descriptors that Node did not open, and so does not close when their thread dies.
import { closeSync } from "node:fs";
import { Block, BlockKind } from "../../kernel/index.js";
import { type Arena, onReclaim, Phase } from "../../shm/index.js";

/** Has `fd` closed if this thread dies. Returns the block to release before closing it otherwise. */
export function closeOnDeath(arena: Arena, port: string, fd: number): number {
  const { heap, words } = arena;
  return heap.lock.hold(() => {
    const block = heap.allocate(port, 4);
    words[block >> 2] = fd;
    heap.set(block, Block.Kind, BlockKind.Descriptor);
    return block;
  });
}

onReclaim(Phase.Release, ({ arena: { heap, words }, thread, died }) => {
  for (const block of heap.allOf(thread, BlockKind.Descriptor)) {
    // Released first: a number that is closed twice may be another file's by then.
    heap.release(block);
    if (died) closeSync(words[block >> 2]);
  }
});

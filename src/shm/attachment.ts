import type { Directory } from "./directory.js";
import type { Heap } from "./heap.js";
import type { SharedArena } from "./memory.js";

/** What the parts of an `Arena` may know of the whole: one thread's view of the memory. `Arena` describes each member. */
export interface Attachment {
  readonly shared: SharedArena;
  readonly size: number;
  readonly thread: number;
  readonly isAttached: boolean;
  readonly addressMask: number;
  readonly clockOriginNs: number;
  readonly words: Int32Array;
  readonly doubles: Float64Array;
  readonly heap: Heap;
  readonly directory: Directory;
  checkAttached(): void;
}

/** An `Int32Array` of handles or words. Any will do, and those from `arena.createBurst` are fastest. */
export interface Burst<T extends number = number> extends Int32Array {
  [index: number]: T;
}

/** Tells whether the kernel can reach a burst. It remembers the last one, since callers mostly reuse theirs. */
export class BurstLocator {
  private last: Int32Array = new Int32Array(0);
  private address = 0;

  constructor(private readonly memory: ArrayBufferLike) {}

  /** The address of the burst's first item, or 0 if it is outside the arena. */
  locate(burst: Int32Array): number {
    return burst === this.last ? this.address : this.remember(burst);
  }

  private remember(burst: Int32Array): number {
    this.last = burst;
    return (this.address =
      burst.buffer === this.memory && burst.BYTES_PER_ELEMENT === 4 ? burst.byteOffset : 0);
  }
}

/** For arrays that the kernel cannot reach. V8 does not unroll loops itself, and this one gains a third. */
export function copyItems(
  to: Int32Array,
  toStart: number,
  from: Int32Array,
  start: number,
  count: number,
): void {
  const end = start + count;
  for (; start + 4 <= end; start += 4, toStart += 4) {
    to[toStart] = from[start];
    to[toStart + 1] = from[start + 1];
    to[toStart + 2] = from[start + 2];
    to[toStart + 3] = from[start + 3];
  }
  while (start < end) to[toStart++] = from[start++];
}

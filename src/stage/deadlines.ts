import { Ladder, type Prefetcher } from "./ladder.js";

/** A ladder takes some 60 KiB, and pays from about this many entries. */
const MOST_WITHOUT_LADDER = 256;

/** An entry of the heap is these three numbers. */
const enum Entry {
  Time,
  Order,
  Value,
  Size,
}

/**
 * Values at whole times. They come out by time, and those of one time in the order of adding.
 *
 * A few are kept in a binary heap, which costs a stage with one timer next to nothing. Many are kept in a ladder, which
 * is faster. What is added for before the ladder's floor still goes to the heap, as do times too great for a ladder.
 */
export class Deadlines {
  private readonly heap: number[] = [];
  private heapEnd = 0;
  private added = 0;
  private ladder: Ladder | undefined = undefined;

  constructor(private readonly owner: Prefetcher) {}

  /** The earliest time, or `Infinity`. */
  get next(): number {
    const time = this.ladder === undefined ? Infinity : this.ladder.next;
    return this.heapEnd > 0 && this.heap[Entry.Time] < time ? this.heap[Entry.Time] : time;
  }

  add(time: number, value: number): void {
    if (this.ladder === undefined && this.heapEnd === MOST_WITHOUT_LADDER * Entry.Size) this.startLadder();
    const { ladder } = this;
    if (ladder !== undefined && time >= ladder.floor && time <= Number.MAX_SAFE_INTEGER)
      ladder.add(time, value);
    else this.push(time, value);
  }

  /** Removes the entry whose time `next` has just given. Of two with one time, that in the heap was added later. */
  take(): number {
    const { ladder } = this;
    if (ladder === undefined || (this.heapEnd > 0 && this.heap[Entry.Time] < ladder.next)) return this.pop();
    return ladder.take();
  }

  private startLadder(): void {
    const { heap } = this;
    this.ladder = new Ladder(this.owner);
    while (this.heapEnd > 0 && heap[Entry.Time] >= 0 && heap[Entry.Time] <= Number.MAX_SAFE_INTEGER)
      this.ladder.add(heap[Entry.Time], this.pop());
  }

  private push(time: number, value: number): void {
    const { heap } = this;
    let at = this.heapEnd;
    if ((this.heapEnd += Entry.Size) > heap.length) heap.push(0, 0, 0);
    while (at > 0) {
      const parent = ((at / Entry.Size - 1) >> 1) * Entry.Size;
      if (heap[parent + Entry.Time] <= time) break;
      this.move(parent, at);
      at = parent;
    }
    heap[at + Entry.Time] = time;
    heap[at + Entry.Order] = this.added++;
    heap[at + Entry.Value] = value;
  }

  private pop(): number {
    const value = this.heap[Entry.Value];
    const last = (this.heapEnd -= Entry.Size);
    let at = 0;
    for (let child: number = Entry.Size; child < last; child = 2 * at + Entry.Size) {
      if (child + Entry.Size < last && this.precedes(child + Entry.Size, child)) child += Entry.Size;
      if (this.precedes(last, child)) break;
      this.move(child, at);
      at = child;
    }
    this.move(last, at);
    return value | 0;
  }

  private precedes(a: number, b: number): boolean {
    const { heap } = this;
    const difference = heap[a + Entry.Time] - heap[b + Entry.Time];
    return difference < 0 || (difference === 0 && heap[a + Entry.Order] < heap[b + Entry.Order]);
  }

  private move(from: number, to: number): void {
    const { heap } = this;
    heap[to + Entry.Time] = heap[from + Entry.Time];
    heap[to + Entry.Order] = heap[from + Entry.Order];
    heap[to + Entry.Value] = heap[from + Entry.Value];
  }
}

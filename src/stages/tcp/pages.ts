// Where bytes wait that have come ahead of a hole. A stream is cut into pages at fixed offsets, and a page notes which of
// its bytes it has. So the order, the sizes and the overlaps of segments change neither the work nor the memory.
import type { Packet } from "../../packet/index.js";
import { LONGEST_CHUNK } from "./chunk.js";

const PAGE = LONGEST_CHUNK;
/** The memory that a page takes: its bytes, and a mark for each that tells whether it has come. */
export const PAGE_MEMORY = 2 * PAGE;

class Page {
  /** The offset in the stream of its first byte. */
  start = 0;
  readonly bytes = new Uint8Array(PAGE);
  /** 1 for each byte that is waiting. */
  readonly marks = new Uint8Array(PAGE);
}

/** One worker's pages, which are made when first needed and then used again, and its buffer for one chunk. */
export class Pages {
  inUse = 0;
  private readonly spare: Page[] = [];
  private readonly buffer = new Uint8Array(PAGE);
  /** The start of `buffer` in each length, so that no chunk needs a new view. */
  private readonly views = new Array<Uint8Array | undefined>(PAGE + 1).fill(undefined);

  take(start: number): Page {
    const page = this.spare.pop() ?? new Page();
    page.start = start;
    this.inUse++;
    return page;
  }

  giveBack(page: Page): void {
    page.marks.fill(0);
    this.spare.push(page);
    this.inUse--;
  }

  /** Up to a page of a packet's bytes, which are good until the next call. */
  read(packet: Packet, at: number, length: number): Uint8Array {
    const view = (this.views[length] ??= this.buffer.subarray(0, length));
    packet.copyOut(at, view);
    return view;
  }
}

/** The waiting bytes of one stream. */
export class Backlog {
  /** How many of the bytes that `put` has been given it had already, and how many of those differed. Its caller resets them. */
  repeated = 0;
  conflicting = 0;
  /** Sorted by `start`. Each has a byte that waits. */
  private readonly list: Page[] = [];

  constructor(private readonly pages: Pages) {}

  get isEmpty(): boolean {
    return this.list.length === 0;
  }

  /** The offset of the first byte that waits. */
  get start(): number {
    return this.isEmpty ? Infinity : this.list[0].start + this.list[0].marks.indexOf(1);
  }

  /** Keeps `length` of a packet's bytes, from `at` on, for `offset`. Of two accounts of a byte, the first stays. */
  put(offset: number, packet: Packet, at: number, length: number): void {
    for (let done = 0, count; done < length; done += count) {
      const first = (offset + done) % PAGE;
      const { bytes, marks } = this.pageAt(offset + done - first);
      count = Math.min(length - done, PAGE - first);
      const given = this.pages.read(packet, at + done, count);
      const taken = marks.indexOf(1, first);
      if (taken < 0 || taken >= first + count) bytes.set(given, first);
      else this.merge(given, bytes, marks, first);
      marks.fill(1, first, first + count);
    }
  }

  /** Removes the bytes from `start` up to the next hole or the page's end. They are good until the next `put`. */
  shift(): Uint8Array {
    const [{ bytes, marks }] = this.list;
    const first = marks.indexOf(1);
    const hole = marks.indexOf(0, first);
    if (hole < 0 || !marks.includes(1, hole)) this.pages.giveBack(this.list.shift()!);
    else marks.fill(0, first, hole);
    return bytes.subarray(first, hole < 0 ? PAGE : hole);
  }

  private merge(given: Uint8Array, bytes: Uint8Array, marks: Uint8Array, first: number): void {
    for (let i = 0; i < given.length; i++) {
      if (marks[first + i] === 0) bytes[first + i] = given[i];
      else if (bytes[first + i] !== given[i]) this.conflicting++;
      this.repeated += marks[first + i];
    }
  }

  private pageAt(start: number): Page {
    const { list } = this;
    let low = 0;
    for (let high = list.length; low < high;) {
      const middle = (low + high) >> 1;
      if (list[middle].start < start) low = middle + 1;
      else high = middle;
    }
    if (low === list.length || list[low].start !== start) list.splice(low, 0, this.pages.take(start));
    return list[low];
  }
}

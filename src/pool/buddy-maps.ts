import { BlockKind, Buddy, Format, FreeMap } from "../kernel/index.js";
import { type Arena, type Located, roundUp } from "../shm/index.js";

/** The number of 64-bit words at each level of a map of `blocks` bits. */
function levelSizes(blocks: number): number[] {
  const sizes = [Math.ceil(blocks / 64)];
  while (sizes[sizes.length - 1] > 1) sizes.push(Math.ceil(sizes[sizes.length - 1] / 64));
  return sizes;
}

/** Sets up and audits a memory pool's bitmaps. The kernel does the allocating. */
export class BuddyMaps {
  constructor(
    private readonly arena: Arena,
    private readonly pool: number,
  ) {}

  static create(
    arena: Arena,
    name: string,
    unit: number,
    units: number,
    topOrder: number,
    largest: number,
    hasOwners: boolean,
  ): Located {
    const maps = Array.from({ length: topOrder + 1 }, (_, order) =>
      levelSizes(Math.ceil(units / 2 ** order)),
    );
    const orders = maps.flat().reduce((end, size) => end + 8 * size, Buddy.Size);
    const memory = roundUp(orders + (hasOwners ? 2 : 1) * units, Format.Line);
    const initialize = (pool: number): void => {
      const set = (offset: number, value: number): void => void (arena.words[(pool + offset) >> 2] = value);
      set(Buddy.Unit, unit);
      set(Buddy.Units, units);
      set(Buddy.TopOrder, topOrder);
      set(Buddy.Memory, pool + memory);
      set(Buddy.Orders, pool + orders);
      set(Buddy.Largest, largest);
      if (hasOwners) set(Buddy.Owners, pool + orders + units);
      let next = pool + Buddy.Size;
      maps.forEach((levels, order) => {
        const map = Buddy.Maps + order * FreeMap.Size;
        set(map + FreeMap.Top, levels.length - 1);
        levels.forEach((size, level) => {
          set(map + FreeMap.Levels + 4 * level, next);
          next += 8 * size;
        });
      });
      new BuddyMaps(arena, pool).freeEverything();
    };
    return arena.directory.create(BlockKind.MemoryPool, name, memory + unit * units, initialize, memory);
  }

  field(field: Buddy): number {
    return Atomics.load(this.arena.words, (this.pool + field) >> 2);
  }

  /** Whether unit `index` lies in an allocated block that starts before it. */
  isInsideBlock(index: number): boolean {
    for (let order = 1; order <= this.field(Buddy.TopOrder); order++) {
      if (this.allocatedOrder((index >> order) << order) === order) return true;
    }
    return false;
  }

  /** The number of free blocks of each order. */
  countFree(): number[] {
    return Array.from({ length: this.field(Buddy.TopOrder) + 1 }, (_, order) => {
      const first = this.levelAt(order, 0) >> 2;
      let count = 0;
      for (let bits of this.arena.words.subarray(
        first,
        first + Math.ceil((this.field(Buddy.Units) >> order) / 32),
      )) {
        for (; bits !== 0; bits &= bits - 1) count++;
      }
      return count;
    });
  }

  /** Walks the pool block by block, and says what is wrong, if anything. */
  findFault(): string | undefined {
    const units = this.field(Buddy.Units);
    const topOrder = this.field(Buddy.TopOrder);
    const unseen = this.countFree();
    let inUse = 0;
    for (let index = 0, order; index < units; index += 1 << order) {
      order = this.allocatedOrder(index);
      if (order >= 0) {
        inUse += 1 << order;
      } else {
        order = unseen.findIndex((_, each) => index % (1 << each) === 0 && this.bit(each, 0, index >> each));
        if (order < 0) return `unit ${index} is neither free nor allocated`;
        if (order < topOrder && this.bit(order, 0, (index >> order) ^ 1))
          return `free buddies at unit ${index} are not merged`;
        if (!this.isAnnounced(order, index >> order))
          return `the free block at unit ${index} cannot be found`;
        unseen[order]--;
      }
      for (let inner = index + 1; inner < index + (1 << order); inner++) {
        if (this.allocatedOrder(inner) >= 0) return `the block at unit ${inner} lies inside another`;
      }
    }
    if (unseen.some((count) => count !== 0)) return "a free block overlaps another block";
    return inUse === this.field(Buddy.InUse)
      ? undefined
      : `${inUse} units are allocated, and ${this.field(Buddy.InUse)} counted`;
  }

  /** Covers the pool with the largest blocks that fit. */
  private freeEverything(): void {
    const units = this.field(Buddy.Units);
    for (let index = 0, order = this.field(Buddy.TopOrder); index < units; index += 1 << order) {
      while (index + (1 << order) > units) order--;
      for (let level = 0, bit = index >> order; level <= this.topLevel(order); level++, bit >>= 6) {
        this.arena.bytes[this.levelAt(order, level) + (bit >> 3)] |= 1 << (bit & 7);
      }
    }
  }

  private isAnnounced(order: number, block: number): boolean {
    for (let level = 1; level <= this.topLevel(order); level++) {
      if (!this.bit(order, level, block >> (6 * level))) return false;
    }
    return true;
  }

  private allocatedOrder(index: number): number {
    return this.arena.bytes[this.arena.words[(this.pool + Buddy.Orders) >> 2] + index] - 1;
  }

  private topLevel(order: number): number {
    return this.arena.words[(this.pool + Buddy.Maps + order * FreeMap.Size + FreeMap.Top) >> 2];
  }

  private levelAt(order: number, level: number): number {
    return this.arena.words[((this.pool + Buddy.Maps + order * FreeMap.Size + FreeMap.Levels) >> 2) + level];
  }

  private bit(order: number, level: number, bit: number): boolean {
    return (this.arena.bytes[this.levelAt(order, level) + (bit >> 3)] & (1 << (bit & 7))) !== 0;
  }
}

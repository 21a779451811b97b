import { nextPowerOfTwo } from "../../shm/index.js";

/** Up to this many slots, at most an eighth are in use, and not half: a second probe is a mispredicted branch. */
const SPARSE_SLOTS = 1 << 16;
/** How many keys' slots are loaded at once while the table grows. */
const AHEAD = 64;

export function slotsFor(keys: number): number {
  return nextPowerOfTwo(Math.max(2 * keys, Math.min(8 * keys, SPARSE_SLOTS)));
}

/**
 * Leads from hashes to the numbers of keys, by linear probing. A search starts at the slot that the hash's top bits name.
 * A slot is one word: the hash's other bits, and below them 1 + the key's number; or 0 if it is empty. So a key is
 * seldom fetched unless it is the one that is sought.
 */
export class Slots {
  /** How many bits a slot's index has, and a mask of as many. They also hold any key's number. */
  private readonly bits: number;
  private readonly mask: number;
  /** Each key's whole hash, by its number, for when it is moved. */
  readonly hashes: Int32Array;

  /** @param numbers The keys' numbers are below this, which is at most twice the keys that `words` is for. */
  constructor(
    readonly words: Int32Array,
    numbers: number,
  ) {
    this.hashes = new Int32Array(numbers);
    this.bits = 31 - Math.clz32(words.length);
    this.mask = (words.length - 1) | 0;
  }

  homeOf(hash: number): number {
    return (hash >> -this.bits) & this.mask;
  }

  /** The first slot from `at` on that may have this hash or is empty. */
  seek(hash: number, at: number): number {
    const { words, mask } = this;
    const tag = hash << this.bits;
    for (; ; at++) {
      at &= mask;
      const word = words[at];
      if ((word & ~mask) === tag || word === 0) return at;
    }
  }

  /** -1 for an empty slot. */
  numberAt(at: number): number {
    return (this.words[at] & this.mask) - 1;
  }

  insert(hash: number, number: number): void {
    const { words, mask } = this;
    let at = this.homeOf(hash);
    while (words[at] !== 0) at = (at + 1) & mask;
    words[at] = (hash << this.bits) | (number + 1);
    this.hashes[number] = hash;
  }

  /** Gives new slots the keys of a full table's, whose numbers are `step` apart. `isInUse` tells which of them it has. */
  takeOver({ hashes }: Slots, step: number, isInUse: (number: number) => boolean): void {
    const { words } = this;
    // A page that is first read and then written would fault twice.
    words.fill(0);
    for (let first = 0; first < hashes.length; first += AHEAD * step) {
      const end = Math.min(hashes.length, first + AHEAD * step);
      // The misses of this short loop overlap. Its result is stored, and then written over, so that V8 keeps the loads.
      let loaded = 0;
      for (let number = first; number < end; number += step) loaded |= words[this.homeOf(hashes[number])];
      this.hashes[first] = loaded;
      for (let number = first; number < end; number += step)
        if (isInUse(number)) this.insert(hashes[number], number);
    }
  }

  /** Later slots of the same run move up, so that no search stops at the hole, and churn leaves nothing behind. */
  remove(number: number): void {
    const { words, mask, hashes } = this;
    let hole = this.homeOf(hashes[number]);
    while (this.numberAt(hole) !== number) hole = (hole + 1) & mask;
    for (let at = (hole + 1) & mask; words[at] !== 0; at = (at + 1) & mask) {
      if (((at - this.homeOf(hashes[this.numberAt(at)])) & mask) < ((at - hole) & mask)) continue;
      words[hole] = words[at];
      hole = at;
    }
    words[hole] = 0;
  }
}

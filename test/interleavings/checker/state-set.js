// The states that the search has seen, by 64-bit hash, and which of them are on its current path.

export const Seen = { Never: 0, OnPath: 1, Finished: 2 };

export class StateSet {
  size = 0;
  /** Three words a slot: the hash's halves, and a Seen. */
  slots = new Int32Array(3 << 12);

  /** Adds a state as on the path if it is new, and returns how it had been seen. */
  enter(a, b) {
    if (4 * this.size > this.slots.length) this.grow();
    const at = this.find(a, b);
    const seen = this.slots[at + 2];
    if (seen === Seen.Never) {
      this.put(at, a, b, Seen.OnPath);
      this.size++;
    }
    return seen;
  }

  leave(a, b) {
    this.slots[this.find(a, b) + 2] = Seen.Finished;
  }

  find(a, b) {
    const { slots } = this;
    const mask = slots.length / 3 - 1;
    for (let slot = a & mask; ; slot = (slot + 1) & mask) {
      const at = 3 * slot;
      if (slots[at + 2] === Seen.Never || (slots[at] === a && slots[at + 1] === b)) return at;
    }
  }

  put(at, a, b, seen) {
    this.slots[at] = a;
    this.slots[at + 1] = b;
    this.slots[at + 2] = seen;
  }

  grow() {
    const old = this.slots;
    this.slots = new Int32Array(2 * old.length);
    for (let at = 0; at < old.length; at += 3) {
      if (old[at + 2] !== Seen.Never)
        this.put(this.find(old[at], old[at + 1]), old[at], old[at + 1], old[at + 2]);
    }
  }
}

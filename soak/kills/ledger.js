/** Counts numbered things as they arrive, and those that arrive twice. */
export class Ledger {
  sent = 0;
  delivered = 0;
  duplicates = 0;
  #seen = new Uint8Array(1 << 28);

  issue() {
    return ++this.sent;
  }

  /** A number that was never issued counts as a duplicate too. */
  deliver(number) {
    const bit = 1 << (number & 7);
    if (!(number >= 1 && number <= this.sent) || this.#seen[number >> 3] & bit) this.duplicates++;
    else this.delivered++;
    this.#seen[number >> 3] |= bit;
  }
}

/** Counts the numbers of a rising sequence that are not above the one before. */
export class Rising {
  count = 0;
  repeats = 0;
  last = -1;

  see(number) {
    if (number <= this.last) this.repeats++;
    this.last = number;
    this.count++;
  }
}

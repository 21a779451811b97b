/** Everything about an input follows from one 32-bit seed: a Weyl sequence through MurmurHash3's finishing step. */
export class Random {
  constructor(seed) {
    this.state = avalanche(seed);
  }

  word() {
    return avalanche((this.state = (this.state + 0x9e3779b9) | 0)) >>> 0;
  }

  /** From 0 to `limit` - 1. */
  below(limit) {
    return Math.floor((this.word() / 2 ** 32) * limit);
  }

  /** As `below`, with each magnitude as likely as the next. */
  small(limit) {
    return Math.floor((limit + 1) ** (this.word() / 2 ** 32)) - 1;
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(...choices) {
    return choices[this.below(choices.length)];
  }

  /** From 0 to `most` results of `make`. */
  some(most, make) {
    return Array.from({ length: this.below(most + 1) }, (_, i) => make(i));
  }

  bytes(length) {
    const bytes = Buffer.allocUnsafe(length);
    for (let i = 0; i < length; i++) bytes[i] = this.word();
    return bytes;
  }
}

function avalanche(hash) {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

// A hash of flows' keys that nobody can aim collisions at.
//
// It is Carter and Wegman's universal hashing: the sum of the key's 11-bit pieces, each times its own secret number. Whichever
// two keys are chosen, their sums are equal for at most one set of secrets in 2^22. A seed in a chain of fixed multiplications
// gives no such promise, since a flipped top bit passes through them whatever the seed is. The sum is then scrambled, as
// in MurmurHash3, so that keys in a row do not get slots in a pattern.
import { Key } from "../../packet/index.js";

/**
 * Each thread draws its own. They are in the order in which the kernel takes them, four words at a time: those for the low
 * pieces, the middle ones and the high ones. The first 12 are for what all keys have, and 12 more for each address of IPv6.
 */
export const SECRETS = Int32Array.from({ length: 36 }, () => Math.random() * 2 ** 32);
// The version and the protocol are one piece.
SECRETS[7] = SECRETS[11] = 0;
/** Those that IPv4 needs are constants, which V8 writes into the code. */
const [SRC_0, DST_0, PORTS_0, PROTO, SRC_1, DST_1, PORTS_1, , SRC_2, DST_2, PORTS_2] = SECRETS;

/** The bits above a piece need no mask, since they only add a multiple of one secret to the next. */
function weigh(word: number, low: number, middle: number, high: number): number {
  return (Math.imul(word, low) + Math.imul(word >>> 11, middle) + Math.imul(word >>> 22, high)) | 0;
}

function weighLongAddresses(keys: Int32Array, at: number): number {
  let sum = 0;
  for (let i = 0; i < 4; i++) {
    const src = weigh(keys[at + Key.Src + i], SECRETS[12 + i], SECRETS[16 + i], SECRETS[20 + i]);
    const dst = weigh(keys[at + Key.Dst + i], SECRETS[24 + i], SECRETS[28 + i], SECRETS[32 + i]);
    sum = (sum + src + dst) | 0;
  }
  return sum;
}

/** kernel/assembly/flows.ts has its twin. */
export function hashKey(keys: Int32Array, at: number): number {
  const kind = keys[at + Key.Proto];
  let sum =
    (weigh(keys[at + Key.Src], SRC_0, SRC_1, SRC_2) + weigh(keys[at + Key.Dst], DST_0, DST_1, DST_2)) | 0;
  sum = (sum + weigh(keys[at + Key.Ports], PORTS_0, PORTS_1, PORTS_2) + Math.imul(kind, PROTO)) | 0;
  if (kind >> 8 !== 4) sum = (sum + weighLongAddresses(keys, at)) | 0;
  const mixed = Math.imul(sum ^ (sum >>> 16), 0x85ebca6b);
  return Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
}

/** With no secret, and good only in its top bits. It takes the last word of an IPv6 address, which varies most. */
export function cheapHash(keys: Int32Array, at: number): number {
  const last = keys[at + Key.Proto] >> 8 === 6 ? 3 : 0;
  const ends = Math.imul(keys[at + Key.Src + last], 0x85ebca6b) ^ keys[at + Key.Dst + last];
  return Math.imul(Math.imul(ends, 0xc2b2ae35) ^ keys[at + Key.Ports], 0x9e3779b1);
}

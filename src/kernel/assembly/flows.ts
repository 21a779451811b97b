// Looking a burst of keys up in a flow table. It is a module of its own, which works on that table's memory.
//
// In the loops, `at` is four times a key's index.
//
// A look-up misses the cache twice, in the slots and in the flow. WebAssembly has no prefetch, and a load that misses overlaps
// only with those among the next 200 or so instructions. So each step does its work for all the keys and notes the addresses
// that the next will need, and `loadAhead` fetches those in between, with two instructions for each.
import { FlowBurst, FlowSearch } from "../layout/flows";

const CACHE_LINE: u32 = 64;
const HEAD_SIZE = 16;
const TAIL_SIZE = 24;
/** The secrets for four words. */
const SECRETS_SIZE = 48;

/** The twin of `weigh` in tables/flow/hash.ts, for four words at once. */
function weigh(words: v128, secrets: i32): v128 {
  const low = i32x4.mul(words, v128.load(secrets));
  const middle = i32x4.mul(i32x4.shr_u(words, 11), v128.load(secrets, 16));
  const high = i32x4.mul(i32x4.shr_u(words, 22), v128.load(secrets, 32));
  return i32x4.add(i32x4.add(low, middle), high);
}

/** Loads the words at the addresses in so many bytes of `FlowSearch.Places`, and at up to seven stale ones after them. */
function loadAhead(bytes: u32): void {
  let sum = 0;
  for (let at: u32 = 0; at < bytes; at += 32) {
    sum ^= load<i32>(load<u32>(at, FlowSearch.Places)) ^ load<i32>(load<u32>(at, FlowSearch.Places + 4));
    sum ^= load<i32>(load<u32>(at, FlowSearch.Places + 8)) ^ load<i32>(load<u32>(at, FlowSearch.Places + 12));
    sum ^=
      load<i32>(load<u32>(at, FlowSearch.Places + 16)) ^ load<i32>(load<u32>(at, FlowSearch.Places + 20));
    sum ^=
      load<i32>(load<u32>(at, FlowSearch.Places + 24)) ^ load<i32>(load<u32>(at, FlowSearch.Places + 28));
  }
  store<i32>(FlowSearch.Loaded, sum);
}

/** Returns whether any key is not of IPv4. */
function hashKeys(count: i32): bool {
  const shift = 32 - load<i32>(FlowSearch.SlotBits);
  let hasOthers = false;
  for (let at: u32 = 0, end: u32 = count << 2; at < end; at += 4) {
    const key = at * (FlowBurst.KeySize >> 2);
    const src = v128.load(key, FlowSearch.Keys);
    const dst = v128.load(key, FlowSearch.Keys + FlowBurst.Dst);
    const rest = v128.load64_zero(key, FlowSearch.Keys + FlowBurst.Ports);
    const head = i64x2.shuffle(i32x4.shuffle(src, dst, 0, 4, 1, 5), rest, 0, 2);
    v128.store(at << 2, head, FlowSearch.Heads);
    let sums = inline.always(weigh(head, FlowSearch.Secrets));
    const version = load<i32>(key, FlowSearch.Keys + FlowBurst.Proto) >> 8;
    if (version != 4) {
      hasOthers = true;
      sums = i32x4.add(sums, inline.always(weigh(src, FlowSearch.Secrets + SECRETS_SIZE)));
      sums = i32x4.add(sums, inline.always(weigh(dst, FlowSearch.Secrets + 2 * SECRETS_SIZE)));
    }
    sums = i32x4.add(sums, i32x4.shuffle(sums, sums, 2, 3, 0, 1));
    let hash = <u32>(i32x4.extract_lane(sums, 0) + i32x4.extract_lane(sums, 1));
    hash = (hash ^ (hash >> 16)) * 0x85ebca6b;
    hash = (hash ^ (hash >> 13)) * 0xc2b2ae35;
    store<u32>(at, hash, FlowSearch.Hashes);
    store<u32>(at, FlowSearch.Slots + ((hash >> shift) << 2), FlowSearch.Places);
  }
  loadAhead(count << 2);
  return hasOthers;
}

/** Takes for each key the first of the table's that may have its hash, as `Slots.seek` does. */
function guessNumbers(count: i32): void {
  const bits = load<i32>(FlowSearch.SlotBits);
  const shift = 32 - bits;
  const mask = <u32>((1 << bits) - 1);
  const flows = load<u32>(FlowSearch.Flows);
  const size = load<u32>(FlowSearch.FlowSize);
  let place: u32 = 0;
  for (let at: u32 = 0, end: u32 = count << 2; at < end; at += 4) {
    const hash = load<u32>(at, FlowSearch.Hashes);
    const tag = hash << bits;
    let slot = hash >> shift;
    let word = load<u32>(slot << 2, FlowSearch.Slots);
    while ((word ^ tag) > mask && word != 0) {
      slot = (slot + 1) & mask;
      word = load<u32>(slot << 2, FlowSearch.Slots);
    }
    const number = <i32>(word & mask) - 1;
    store<i32>(at, number, FlowSearch.Numbers);
    // The flow's last word counts as a place only if it is in another cache line.
    const first = flows + (max(number, 0) >> 1) * size;
    const last = first + size - 4;
    store<u32>(place, first, FlowSearch.Places);
    store<u32>(place, last, FlowSearch.Places + 4);
    place += 4 + ((<u32>((first ^ last) >= CACHE_LINE)) << 2);
  }
  loadAhead(place);
}

function confirmHeads(count: i32): void {
  const flows = load<u32>(FlowSearch.Flows);
  const size = load<u32>(FlowSearch.FlowSize);
  for (let at: u32 = 0, end: u32 = count << 2; at < end; at += 4) {
    const number = load<i32>(at, FlowSearch.Numbers);
    if (number < 0) continue;
    const flow = flows + (number >> 1) * size;
    const head = v128.load(flow + (number & 1) * HEAD_SIZE);
    if (v128.any_true(v128.xor(head, v128.load(at << 2, FlowSearch.Heads))))
      store<i32>(at, -1, FlowSearch.Numbers);
  }
}

function needsTail(at: u32): bool {
  const version = load<i32>(at * (FlowBurst.KeySize >> 2), FlowSearch.Keys + FlowBurst.Proto) >> 8;
  return version != 4 && load<i32>(at, FlowSearch.Numbers) >= 0;
}

function confirmTails(count: i32): void {
  const tails = load<u32>(FlowSearch.Tails);
  const shift = load<i32>(FlowSearch.TailShift);
  let place: u32 = 0;
  for (let at: u32 = 0, end: u32 = count << 2; at < end; at += 4) {
    if (!inline.always(needsTail(at))) continue;
    const tail = tails + (load<i32>(at, FlowSearch.Numbers) >> shift) * TAIL_SIZE;
    store<u32>(place, tail, FlowSearch.Places);
    store<u32>(place, tail + TAIL_SIZE - 4, FlowSearch.Places + 4);
    place += 8;
  }
  loadAhead(place);
  for (let at: u32 = 0, end: u32 = count << 2; at < end; at += 4) {
    if (!inline.always(needsTail(at))) continue;
    const key = FlowSearch.Keys + at * (FlowBurst.KeySize >> 2);
    // A tail is the last three words of the source, and then those of the destination.
    const tail = tails + (load<i32>(at, FlowSearch.Numbers) >> shift) * TAIL_SIZE;
    const difference =
      (load<i64>(tail) ^ load<i64>(key, 4)) |
      (load<i64>(tail, 4) ^ load<i64>(key, 8)) |
      (load<i64>(tail, 12) ^ load<i64>(key, FlowBurst.Dst + 4)) |
      (load<i64>(tail, 16) ^ load<i64>(key, FlowBurst.Dst + 8));
    if (difference != 0) store<i32>(at, -1, FlowSearch.Numbers);
  }
}

export function findFlows(count: i32): void {
  const hasOthers = hashKeys(count);
  guessNumbers(count);
  confirmHeads(count);
  if (hasOthers) confirmTails(count);
}

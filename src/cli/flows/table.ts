import { FLOW_KEY_WORDS, type Packet } from "../../index.js";

/** A flow's totals, as doubles. */
export const enum Total {
  Packets,
  Bytes,
  FirstSeconds,
  FirstNanoseconds,
  LastSeconds,
  LastNanoseconds,
  Size,
}

/** Flows in two flat arrays, which clone quickly from a worker. */
export interface FlowRecords {
  count: number;
  /** `FLOW_KEY_WORDS` for each flow. */
  keys: Int32Array;
  /** `Total.Size` for each flow. The first time is `Infinity` until a packet has one. */
  totals: Float64Array;
}

const FIRST_CAPACITY = 1024;

function mix(hash: number, word: number): number {
  hash = Math.imul(hash ^ word, 0x9e3779b1);
  return hash ^ (hash >>> 15);
}

/** Written out for the ten `FLOW_KEY_WORDS`, like `hashOf`, since V8 does not unroll loops. */
function sameKey(keys: Int32Array, a: number, b: number): boolean {
  return (
    keys[a + 8] === keys[b + 8] &&
    keys[a] === keys[b] &&
    keys[a + 4] === keys[b + 4] &&
    keys[a + 9] === keys[b + 9] &&
    keys[a + 1] === keys[b + 1] &&
    keys[a + 2] === keys[b + 2] &&
    keys[a + 3] === keys[b + 3] &&
    keys[a + 5] === keys[b + 5] &&
    keys[a + 6] === keys[b + 6] &&
    keys[a + 7] === keys[b + 7]
  );
}

/** Counts packets by flow, in an open-addressed hash table that allocates only to grow. */
export class FlowTable {
  /** Flow numbers ever used. Those of removed flows are used again first. */
  private count = 0;
  private readonly removed: number[] = [];
  /** Has room for one more key: a packet's is written in the place of the next new flow, to be looked up. */
  keys: Int32Array = new Int32Array(FIRST_CAPACITY * FLOW_KEY_WORDS);
  totals: Float64Array = new Float64Array(FIRST_CAPACITY * Total.Size);
  /** 1 + a flow's number, or 0. At most half are in use. */
  private slots: Int32Array = new Int32Array(2 * FIRST_CAPACITY);
  /** Random, so that no capture can be made to collide. */
  private readonly seed = (Math.random() * 2 ** 30) | 0;

  /** The number of the packet's flow, which is new if it has no packets yet; -1 if the packet is not IP. */
  flowOf(packet: Packet): number {
    const { removed } = this;
    const next = removed.length > 0 ? removed[removed.length - 1] : this.count;
    return packet.flowKey(this.keys, next * FLOW_KEY_WORDS) ? this.findOrInsert(next) : -1;
  }

  add(flow: number, packet: Packet): void {
    const at = flow * Total.Size;
    const { totals } = this;
    totals[at + Total.Packets]++;
    totals[at + Total.Bytes] += packet.wireLength;
    const { seconds, nanoseconds } = packet;
    // A missing timestamp reads as 0.
    if (seconds === 0 && !packet.hasTimestamp) return;
    if (
      (seconds - totals[at + Total.FirstSeconds] || nanoseconds - totals[at + Total.FirstNanoseconds]) < 0
    ) {
      totals[at + Total.FirstSeconds] = seconds;
      totals[at + Total.FirstNanoseconds] = nanoseconds;
    }
    if ((seconds - totals[at + Total.LastSeconds] || nanoseconds - totals[at + Total.LastNanoseconds]) > 0) {
      totals[at + Total.LastSeconds] = seconds;
      totals[at + Total.LastNanoseconds] = nanoseconds;
    }
  }

  /** Starts a flow's totals again. */
  reset(flow: number): void {
    const at = flow * Total.Size;
    this.totals[at + Total.Packets] = this.totals[at + Total.Bytes] = 0;
    this.totals[at + Total.FirstSeconds] = Infinity;
    this.totals[at + Total.LastSeconds] = -Infinity;
  }

  /** Later flows of the same run of slots move up, so that no search passes a hole that it should not. */
  remove(flow: number): void {
    const { slots } = this;
    const mask = slots.length - 1;
    let hole = this.slotOf(flow);
    for (let slot = (hole + 1) & mask; slots[slot] !== 0; slot = (slot + 1) & mask) {
      if (((slot - this.hashOf(slots[slot] - 1)) & mask) < ((slot - hole) & mask)) continue;
      slots[hole] = slots[slot];
      hole = slot;
    }
    slots[hole] = 0;
    this.removed.push(flow);
  }

  /** All flows, of a table from which none was removed. */
  records(): FlowRecords {
    const { count } = this;
    return {
      count,
      keys: this.keys.slice(0, count * FLOW_KEY_WORDS),
      totals: this.totals.slice(0, count * Total.Size),
    };
  }

  private hashOf(flow: number): number {
    const { keys } = this;
    const at = flow * FLOW_KEY_WORDS;
    // Two chains, which the processor runs side by side.
    const front = mix(
      mix(mix(mix(mix(this.seed, keys[at]), keys[at + 1]), keys[at + 2]), keys[at + 3]),
      keys[at + 8],
    );
    const back = mix(
      mix(mix(mix(mix(this.seed, keys[at + 4]), keys[at + 5]), keys[at + 6]), keys[at + 7]),
      keys[at + 9],
    );
    return mix(mix(front, 0), back);
  }

  /** The slot that holds `flow`'s key, or the empty one where it belongs. */
  private slotOf(flow: number): number {
    const { keys, slots } = this;
    const key = flow * FLOW_KEY_WORDS;
    for (let slot = this.hashOf(flow); ; slot++) {
      slot &= slots.length - 1;
      if (slots[slot] === 0) return slot;
      if (sameKey(keys, key, (slots[slot] - 1) * FLOW_KEY_WORDS)) return slot;
    }
  }

  private findOrInsert(flow: number): number {
    const slot = this.slotOf(flow);
    if (this.slots[slot] !== 0) return this.slots[slot] - 1;
    this.slots[slot] = flow + 1;
    this.reset(flow);
    // New numbers are taken only when none is removed, so growing finds every number in use.
    if (this.removed.pop() === undefined) this.count++;
    if (2 * this.count === this.slots.length) this.grow();
    return flow;
  }

  private grow(): void {
    const { keys, totals } = this;
    (this.keys = new Int32Array(2 * keys.length)).set(keys);
    (this.totals = new Float64Array(2 * totals.length)).set(totals);
    this.slots = new Int32Array(2 * this.slots.length);
    for (let flow = 0; flow < this.count; flow++) this.slots[this.slotOf(flow)] = flow + 1;
  }
}

import { FLOW_KEY_WORDS, type Packet } from "../index.js";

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

/** Counts packets by flow, in an open-addressed hash table that allocates only to grow. */
export class FlowTable {
  private count = 0;
  /** Has room for one key more than there are flows: a packet's key is written there to be looked up. */
  private keys: Int32Array = new Int32Array(FIRST_CAPACITY * FLOW_KEY_WORDS);
  private totals: Float64Array = new Float64Array(FIRST_CAPACITY * Total.Size);
  /** 1 + a flow's number, or 0. At most half are in use. */
  private slots: Int32Array = new Int32Array(2 * FIRST_CAPACITY);
  /** Random, so that no capture can be made to collide. */
  private readonly seed = (Math.random() * 2 ** 30) | 0;

  /** False if the packet is not IP. */
  add(packet: Packet): boolean {
    if (!packet.flowKey(this.keys, this.count * FLOW_KEY_WORDS)) return false;
    const at = this.findOrInsert() * Total.Size;
    const { totals } = this;
    totals[at + Total.Packets]++;
    totals[at + Total.Bytes] += packet.wireLength;
    if (!packet.hasTimestamp) return true;
    const { seconds, nanoseconds } = packet;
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
    return true;
  }

  records(): FlowRecords {
    const { count } = this;
    return {
      count,
      keys: this.keys.slice(0, count * FLOW_KEY_WORDS),
      totals: this.totals.slice(0, count * Total.Size),
    };
  }

  /** The slot that holds `flow`'s key, or the empty one where it belongs. */
  private slotOf(flow: number): number {
    const { keys, slots } = this;
    const key = flow * FLOW_KEY_WORDS;
    let hash = this.seed;
    for (let i = 0; i < FLOW_KEY_WORDS; i++) {
      hash = Math.imul(hash ^ keys[key + i], 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    for (let slot = hash; ; slot++) {
      slot &= slots.length - 1;
      if (slots[slot] === 0) return slot;
      const other = (slots[slot] - 1) * FLOW_KEY_WORDS;
      let same = 0;
      while (same < FLOW_KEY_WORDS && keys[other + same] === keys[key + same]) same++;
      if (same === FLOW_KEY_WORDS) return slot;
    }
  }

  private findOrInsert(): number {
    const flow = this.count;
    const slot = this.slotOf(flow);
    if (this.slots[slot] !== 0) return this.slots[slot] - 1;
    this.slots[slot] = ++this.count;
    this.totals[flow * Total.Size + Total.FirstSeconds] = Infinity;
    this.totals[flow * Total.Size + Total.LastSeconds] = -Infinity;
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

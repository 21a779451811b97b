import { FlowBurst } from "../../kernel/index.js";
import { Key, type Packet } from "../../packet/index.js";
import { checkInteger, copyItems, outOfLine, RingwayError } from "../../shm/index.js";
import { SUBJECT } from "./entry.js";
import { hashKey } from "./hash.js";
import { Keys, type Store } from "./store.js";

interface Packets {
  readonly length: number;
  at(index: number): Packet | undefined;
  /** A stage's burst has it. It writes the keys from an index on until it meets one that needs a view, whose index it returns. */
  plainKeys?(from: number, count: number, into: Int32Array): number;
}

/**
 * The keys of a burst, and the flows that they had when it came. The table's kernel looks them up all at once, so that
 * the cache misses overlap. In a table without one, each is looked up when it is asked for.
 *
 * Flows may come and go while the burst is being handled. So `numberAt` trusts what was found only while no key has left
 * the table, and searches again for what was not found.
 */
export class Lookahead {
  count = 0;
  /** The caller's array, or `ownKeys`. */
  keys: Int32Array;
  /** The keys of packets. One that has none gets 0 for its version and protocol. */
  ownKeys: Int32Array = new Int32Array(FlowBurst.Keys * Keys.Words);
  hashes: Int32Array = new Int32Array(FlowBurst.Keys);
  private numbers: Int32Array = new Int32Array(FlowBurst.Keys);

  constructor(readonly store: Store) {
    this.keys = this.ownKeys;
  }

  takePackets(burst: Packets, count: number): void {
    this.begin(count, burst.length);
    this.keys = this.ownKeys;
    readKeys(this, burst);
    this.lookUp();
  }

  takeKeys(keys: Int32Array, count: number): void {
    this.begin(count, Math.floor(keys.length / Keys.Words));
    this.keys = keys;
    const { ownKeys, store } = this;
    // `set` takes only a whole array, and a `subarray` would be garbage.
    if (store.kernel && keys.length <= ownKeys.length) ownKeys.set(keys);
    else if (store.kernel) copyItems(ownKeys, 0, keys, 0, count * Keys.Words);
    this.lookUp();
  }

  /** The number of the table's key that equals the burst's at this index, or `Keys.None`. */
  numberAt(index: number): number {
    if (index >>> 0 !== index || index >= this.count) this.refuse(index);
    const number = this.numbers[index];
    return number !== Keys.None && this.store.isAsPrepared ? number : searchAgain(this, index);
  }

  private begin(count: number, most: number): void {
    const { kernel } = this.store;
    this.count = checkInteger(SUBJECT, "a burst's count", count, 0, Math.min(most, FlowBurst.Keys)) | 0;
    this.store.isAsPrepared = false;
    if (kernel === undefined || kernel.keys === this.ownKeys) return;
    this.ownKeys = kernel.keys;
    this.hashes = kernel.hashes;
    this.numbers = kernel.numbers;
  }

  private lookUp(): void {
    const { store } = this;
    if (!store.kernel) return hashAll(this, undefined);
    store.kernel.find(this.count);
    store.isAsPrepared = true;
  }

  private refuse(index: number): never {
    throw new RingwayError(
      "ERR_OUT_OF_RANGE",
      SUBJECT,
      `prepare() was given ${this.count} keys, and none at index ${index}`,
    );
  }
}

const readKeys = outOfLine(({ ownKeys, count }: Lookahead, burst: Packets): void => {
  for (let i = 0; i < count; i++) {
    if (burst.plainKeys && (i = burst.plainKeys(i, count, ownKeys)) === count) return;
    const packet = burst.at(i)!;
    const at = i * Keys.Words;
    if (!packet.owned || !packet.flowKey(ownKeys, at)) ownKeys[at + Key.Proto] = 0;
  }
});

const hashAll = outOfLine(({ keys, count, hashes }: Lookahead): void => {
  for (let i = 0; i < count; i++) hashes[i] = hashKey(keys, Math.imul(i, Keys.Words));
});

const searchAgain = outOfLine(({ keys, hashes, store }: Lookahead, index: number): number =>
  store.search(keys, index * Keys.Words, hashes[index]),
);

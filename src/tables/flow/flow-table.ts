import { FLOW_KEY_WORDS, Key, type Packet } from "../../packet/index.js";
import { checkRecord, type Fields, type RecordType } from "../../record/index.js";
import {
  checkChoice,
  checkInteger,
  checkOptions,
  copyItems,
  invalidArgument,
  RingwayError,
} from "../../shm/index.js";
import { noteFlowTable } from "./census.js";
import { checkDuration, EntryView, type FlowEntry, SUBJECT } from "./entry.js";
import { hashKey } from "./hash.js";
import { reverseKey } from "./key.js";
import { Lookahead } from "./lookahead.js";
import { bytesPerFlow, Keys, Store, Time } from "./store.js";

/** Why a flow has ended: a gap, its age, a full table, or `expireAll()`. */
export type FlowEnd = "idle" | "active" | "evicted" | "forced";

/** The settings of `new FlowTable`. */
export interface FlowTableOptions<F extends Fields = Fields> {
  /** The most flows: 65,536 by default, with all memory reserved at once. With `Infinity` the table grows, up to 2^26 flows or 4 GiB. */
  capacity?: number;
  /** Whether a flow is also found by its replies. */
  twoWay?: boolean;
  /** A flow ends when it has not been found for longer than this. */
  idleNs?: number;
  /** A flow ends when it is older than this, however busy it is. */
  activeNs?: number;
  /** A new flow is refused, by default. Or the flow that is nearest to its end is evicted, which needs a timeout. */
  whenFull?: "refuse" | "evict";
  /** Gets each flow that ends, just before it goes; not those that are deleted. It may find and delete, and not add. */
  onExpire?: (flow: FlowEntry<F>, reason: FlowEnd) => void;
}

/** `added` is the sum of `size`, `deleted` and the flows that have ended for each reason. */
export interface FlowTableStats extends Record<FlowEnd, number> {
  size: number;
  added: number;
  deleted: number;
  /** Calls that could not add their flow, since the table was full. */
  refused: number;
}

const MOST_FLOWS = 2 ** 26;
const MOST_BYTES = 2 ** 32 - 8;
const FIRST_ROOM = 1024;
/** A table that grows does so fourfold up to this many flows, and then twofold. */
const QUICK_GROWTH = 1 << 20;

/**
 * One thread's flows, each with a value that a record describes. A key is a packet, or `FLOW_KEY_WORDS` words such as
 * `packet.flowKey` writes. No call allocates, except to grow a table of unlimited capacity.
 */
export class FlowTable<F extends Fields = Fields> {
  private readonly store: Store;
  private readonly lookahead: Lookahead;
  private readonly capacity: number;
  private readonly idleNs: number;
  private readonly evicts: boolean;
  private readonly onExpire: FlowTableOptions<F>["onExpire"];
  // Expiry and iteration have views of their own, so that they leave the caller's where it is.
  private readonly found: EntryView<F>;
  private readonly ending: EntryView<F>;
  private readonly listed: EntryView<F>;
  private isExpiring = false;
  private readonly packetKey = new Int32Array(FLOW_KEY_WORDS);
  private readonly replyKey = new Int32Array(FLOW_KEY_WORDS);
  private readonly waitingKey = new Int32Array(FLOW_KEY_WORDS);
  /** V8 does not look through `call` on a field, and so keeps its room for inlining for the flows that are found. */
  private readonly insertOutOfLine = this.insert;
  private readonly counts = { added: 0, deleted: 0, refused: 0, idle: 0, active: 0, evicted: 0, forced: 0 };

  /** @param record Describes a flow's value. It is `undefined` for flows that have an id and no value. */
  constructor(record: RecordType<F> | undefined, options: FlowTableOptions<F> = {}) {
    checkOptions(SUBJECT, options, ["capacity", "twoWay", "idleNs", "activeNs", "whenFull", "onExpire"]);
    const { capacity = 65536, twoWay = false, idleNs, activeNs, whenFull = "refuse", onExpire } = options;
    const layout = record === undefined ? undefined : checkRecord(SUBJECT, record).layout;
    const valueBytes = layout?.size ?? 0;
    const shape = { isTwoWay: twoWay, isTimed: idleNs !== undefined || activeNs !== undefined, valueBytes };
    if (typeof twoWay !== "boolean") throw invalidArgument(SUBJECT, "twoWay", "true or false", twoWay);
    if (onExpire !== undefined && typeof onExpire !== "function")
      throw invalidArgument(SUBJECT, "onExpire", "a function", onExpire);
    this.evicts = checkChoice(SUBJECT, "whenFull", whenFull, ["refuse", "evict"]) === "evict";
    if (this.evicts && !shape.isTimed)
      throw invalidArgument(SUBJECT, "whenFull", '"refuse" without idleNs or activeNs', whenFull);
    const most = Math.min(MOST_FLOWS, Math.floor(MOST_BYTES / bytesPerFlow(shape)));
    this.capacity = capacity === Infinity ? most : checkInteger(SUBJECT, "capacity", capacity, 1, most);
    this.idleNs = checkDuration("idleNs", idleNs ?? Infinity);
    this.onExpire = onExpire;
    const room = capacity === Infinity ? Math.min(FIRST_ROOM, most) : capacity;
    this.store = new Store(shape, room, checkDuration("activeNs", activeNs ?? Infinity));
    this.lookahead = new Lookahead(this.store);
    this.found = new EntryView(this.store, layout);
    this.ending = new EntryView(this.store, layout);
    this.listed = new EntryView(this.store, layout);
    noteFlowTable();
  }

  /** How many flows it has. */
  get size(): number {
    return this.store.size;
  }

  /** How many flows there are, and how many have been added, refused and ended. */
  stats(): FlowTableStats {
    return { size: this.size, ...this.counts };
  }

  /** The key's flow, whose idle time starts again. It is `undefined` if there is none, or the packet is not IP. */
  find(key: Packet | Int32Array): FlowEntry<F> | undefined {
    const number = this.numberOf(this.wordsOf(key));
    return number === Keys.None ? undefined : this.use(number);
  }

  /** As `find`, and leaves the flow's idle time running. */
  peek(key: Packet | Int32Array): FlowEntry<F> | undefined {
    const number = this.numberOf(this.wordsOf(key));
    return number === Keys.None ? undefined : this.found.show(number, false);
  }

  /** As `find`, and adds the flow if there is none. It is `undefined` if the table is full, or the packet is not IP. */
  add(key: Packet | Int32Array): FlowEntry<F> | undefined {
    const words = this.wordsOf(key);
    if (words === undefined) return undefined;
    const number = this.store.find(words, 0);
    return number === Keys.None ? this.insertOutOfLine.call(this, words, 0) : this.use(number);
  }

  /**
   * Readies `findAt` and `addAt` for up to 256 packets, or keys that lie one after another and stay as they are meanwhile.
   * In a large table this is several times as fast as single look-ups, since the cache misses overlap.
   */
  prepare(
    burst: { readonly length: number; at(index: number): Packet | undefined } | Int32Array,
    count?: number,
  ): void {
    if (burst instanceof Int32Array) this.lookahead.takeKeys(burst, count ?? burst.length / FLOW_KEY_WORDS);
    else this.lookahead.takePackets(burst, count ?? burst.length);
  }

  /** `find` for the key at an index of the prepared burst. */
  findAt(index: number): FlowEntry<F> | undefined {
    const number = this.lookahead.numberAt(index);
    return number === Keys.None ? undefined : this.use(number);
  }

  /** `add` for the key at an index of the prepared burst. */
  addAt(index: number): FlowEntry<F> | undefined {
    const number = this.lookahead.numberAt(index);
    if (number !== Keys.None) return this.use(number);
    const { keys, ownKeys, hashes } = this.lookahead;
    const start = index * Keys.Words;
    if (keys === ownKeys && keys[start + Key.Proto] === 0) return undefined;
    return this.insertOutOfLine.call(this, keys, start, hashes[index]);
  }

  /** The flow that has this id now, if any. Its idle time goes on running. */
  byId(id: number): FlowEntry<F> | undefined {
    const exists = id >>> 0 === id && id < this.store.unused && this.store.isInUse(2 * id);
    return exists ? this.found.show(2 * id, false) : undefined;
  }

  /**
   * In a two-way table, makes a flow's replies those that answer `sent`, such as its packet after translation, in place of
   * those that answer its own key. False, with nothing changed, if a flow has that key already or the packet is not IP.
   */
  expectReplies(flow: FlowEntry<F>, sent: Packet | Int32Array): boolean {
    if (!this.store.isTwoWay)
      throw new RingwayError("ERR_INVALID_STATE", SUBJECT, "only a twoWay table knows replies");
    const id = this.checkOwn(flow).liveId();
    const words = this.wordsOf(sent);
    return words !== undefined && this.linkReply(id, checkVersion(words, 0), 0);
  }

  /** Removes a flow, without calling `onExpire`. False if it has gone already. */
  delete(flow: FlowEntry<F>): boolean {
    const { id } = this.checkOwn(flow);
    if (!this.store.isInUse(2 * id)) return false;
    this.store.release(id);
    this.counts.deleted++;
    return true;
  }

  /**
   * Sets the table's time, which never goes back, and ends the flows that are due, the earliest first. With `most`, it
   * looks at no more flows than that, and returns false if it has left some for the next call.
   */
  advance(nowNs: number, most = Infinity): boolean {
    const { store } = this;
    const { clock, deadlines } = store;
    if (!Number.isFinite(nowNs)) throw invalidArgument(SUBJECT, "the time", "a finite number", nowNs);
    if (this.isExpiring) this.refuseInCallback("advance");
    if (!(nowNs <= clock[0])) clock[0] = nowNs;
    for (let looked = 0; deadlines.size > 0 && deadlines.times[0] < clock[0]; looked++) {
      if (looked >= most) return false;
      const id = deadlines.flows[0];
      if (!store.reschedule(0)) this.expire(id, store.endsByAge(id) ? "active" : "idle");
    }
    return true;
  }

  /** No flow ends until the time has passed this, which makes it the time to set a timer for. `Infinity` if none will. */
  get quietUntilNs(): number {
    const { deadlines, isTimed } = this.store;
    return isTimed && deadlines.size > 0 ? deadlines.times[0] : Infinity;
  }

  /** Ends every flow, as at the end of the input. */
  expireAll(): void {
    const { store } = this;
    if (this.isExpiring) this.refuseInCallback("expireAll");
    for (let id = 0; id < store.unused; id++) if (store.isInUse(2 * id)) this.expire(id, "forced");
  }

  /** Goes through the flows by id, with one view. Flows may be deleted meanwhile. */
  *[Symbol.iterator](): IterableIterator<FlowEntry<F>> {
    const { store } = this;
    for (let id = 0; id < store.unused; id++)
      if (store.isInUse(2 * id)) yield this.listed.show(2 * id, false);
  }

  /** `undefined` for a packet that is not IP. */
  private wordsOf(key: Packet | Int32Array): Int32Array | undefined {
    // `instanceof` would walk all of a packet's prototypes.
    if (ArrayBuffer.isView(key) || typeof key?.flowKey !== "function") return checkKey(key);
    return key.flowKey(this.packetKey) ? this.packetKey : undefined;
  }

  private numberOf(words: Int32Array | undefined): number {
    const { store } = this;
    return words === undefined ? Keys.None : store.find(words, 0);
  }

  private use(number: number): FlowEntry<F> {
    const { store } = this;
    if (store.isTimed) store.doubles[store.timesAt(number >> 1) + Time.Last] = store.clock[0];
    return this.found.show(number, false);
  }

  private insert(keys: Int32Array, start: number, hash = hashKey(keys, start)): FlowEntry<F> | undefined {
    const { store } = this;
    checkVersion(keys, start);
    if (this.isExpiring) this.refuseInCallback("adding a flow");
    if (store.isTimed && Number.isNaN(store.clock[0]))
      throw new RingwayError(
        "ERR_INVALID_STATE",
        SUBJECT,
        "it has timeouts, so tell it the time with advance() first",
      );
    if (store.size === store.room) return this.insertWhenFull(keys, start);
    const id = store.take();
    store.link(2 * id, keys, start, hash);
    if (store.isTwoWay) this.linkReply(id, keys, start);
    if (store.isTimed) {
      store.doubles[store.timesAt(id) + Time.Idle] = this.idleNs;
      store.schedule(id);
    }
    this.counts.added++;
    return this.found.show(2 * id, true);
  }

  private insertWhenFull(keys: Int32Array, start: number): FlowEntry<F> | undefined {
    const { store } = this;
    if (store.room < this.capacity) {
      store.enlarge(Math.min(this.capacity, store.room * (store.room < QUICK_GROWTH ? 4 : 2)));
      for (const view of [this.found, this.ending, this.listed]) view.place.memory = store.memory;
      return this.insert(keys, start);
    }
    if (!this.evicts) {
      this.counts.refused++;
      return undefined;
    }
    // The callback may look up other keys, and so write over this one.
    copyItems(this.waitingKey, 0, keys, start, FLOW_KEY_WORDS);
    while (store.reschedule(0));
    this.expire(store.deadlines.flows[0], "evicted");
    return this.insert(this.waitingKey, 0);
  }

  /** Gives a flow the reverse of a key as that of its replies, unless some flow has it. */
  private linkReply(id: number, keys: Int32Array, start: number): boolean {
    const { store, replyKey } = this;
    reverseKey(replyKey, keys, start);
    const hash = hashKey(replyKey, 0);
    const holder = store.search(replyKey, 0, hash);
    if (holder !== Keys.None) return holder === 2 * id + 1;
    store.unlink(2 * id + 1);
    store.link(2 * id + 1, replyKey, 0, hash);
    return true;
  }

  /** The flow goes even if the callback throws. */
  private expire(id: number, reason: FlowEnd): void {
    const { store } = this;
    this.isExpiring = true;
    try {
      this.onExpire?.(this.ending.show(2 * id, false), reason);
    } finally {
      this.isExpiring = false;
      if (store.isInUse(2 * id)) {
        store.release(id);
        this.counts[reason]++;
      }
    }
  }

  private checkOwn(flow: FlowEntry<F>): EntryView<F> {
    if (flow instanceof EntryView && flow.store === this.store) return flow;
    throw invalidArgument(SUBJECT, "a flow", "one that this table has given", flow);
  }

  private refuseInCallback(what: string): never {
    throw new RingwayError("ERR_INVALID_STATE", SUBJECT, `${what} is not allowed inside onExpire`);
  }
}

function checkKey(key: unknown): Int32Array {
  if (key instanceof Int32Array && key.length >= Keys.Words) return key;
  throw invalidArgument(SUBJECT, "a key", `a Packet, or an Int32Array of ${FLOW_KEY_WORDS} words`, key);
}

/** A key that a user has made must be of IPv4 or IPv6, or it could not be told from an unused one. */
function checkVersion(keys: Int32Array, start: number): Int32Array {
  const version = keys[start + Key.Proto] >> 8;
  if (version === 4 || version === 6) return keys;
  throw invalidArgument(
    SUBJECT,
    "a key's last word",
    "256 times 4 or 6, plus the protocol",
    keys[start + Key.Proto],
  );
}

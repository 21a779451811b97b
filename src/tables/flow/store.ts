import { Key } from "../../packet/index.js";
import { roundUp } from "../../shm/index.js";
import { Deadlines } from "./deadlines.js";
import { cheapHash, hashKey } from "./hash.js";
import { allocate, type BurstKernel, claimKernel, type TableMemory } from "./memory.js";
import { Slots, slotsFor } from "./slots.js";

/** What a flow holds of a key: all of one of IPv4, and the first words of IPv6's addresses. */
const enum Head {
  Src,
  Dst,
  Ports,
  Proto,
  Words,
}

/** The other three words of each IPv6 address lie apart, so that IPv4's flows take less of the cache and of RAM. */
const enum Tail {
  Src = 0,
  Dst = 3,
  Words = 6,
}

/** A flow's times, as doubles. */
export const enum Time {
  First,
  Last,
  Idle,
  Count,
}

/** Constants of the hot path. V8 would load an exported `const` anew at each use. */
export const enum Keys {
  /** In place of a key's number. */
  None = -1,
  /** `FLOW_KEY_WORDS`. */
  Words = 10,
  /** A table with no more flows than this stays in the cache. */
  Few = 4096,
  RecentBits = 13,
}

/** What a table's flows have. */
export interface FlowShape {
  isTwoWay: boolean;
  isTimed: boolean;
  valueBytes: number;
}

export function bytesPerFlow({ isTwoWay, isTimed, valueBytes }: FlowShape): number {
  return 4 * Head.Words * (isTwoWay ? 2 : 1) + (isTimed ? 8 * Time.Count : 0) + roundUp(valueBytes, 8);
}

/**
 * The memory of a flow table. Flows lie in a row, by id: the key, then in a two-way table the key of its replies, then in
 * one with timeouts its times, and then the value. As in Linux's connection tracking, both keys are indexed, so that a
 * reply's key need not mirror the first. A key's number is twice its flow's id, plus 1 for a reply's.
 *
 * A key that is not in use has 0 for its version and protocol. A free flow has the id of the next in its first word.
 */
export class Store {
  size = 0;
  /** Ids from here on have never been used. */
  unused = 0;
  words: Int32Array;
  doubles: Float64Array;
  memory: DataView;
  tails: Int32Array;
  /** Whether it has ever had a key of IPv6. */
  private hasTails = false;
  /** Whether the kernel has looked up the latest burst, and no key has been taken out since. */
  isAsPrepared = false;
  slots: Slots;
  kernel: BurstKernel | undefined;
  readonly deadlines: Deadlines;
  /** A flow's length, and where in it the value starts, in words. */
  readonly stride: number;
  readonly valueAt: number;
  readonly isTimed: boolean;
  readonly isTwoWay: boolean;
  private readonly hasClaimedKernel = claimKernel(this);
  private firstFree = -1;
  /**
   * In a small table, the hash is most of a single look-up. So the number of the key that was found last is kept here under a much
   * cheaper one, and tried first. Keys that are crafted to collide in that only go the usual way.
   */
  private readonly recent = new Int16Array(1 << Keys.RecentBits);
  /** V8 does not look through `call` on a field, and so keeps its room for inlining for the usual case. */
  private readonly searchOutOfLine = this.hashAndSearch;
  private readonly end = new Float64Array(1);
  /** The table's time, which is NaN until it has been told one. */
  readonly clock = Float64Array.of(NaN);

  constructor(
    shape: FlowShape,
    public room: number,
    private readonly activeNs: number,
  ) {
    this.isTimed = shape.isTimed;
    this.isTwoWay = shape.isTwoWay;
    this.stride = bytesPerFlow(shape) >> 2;
    this.valueAt = bytesPerFlow({ ...shape, valueBytes: 0 }) >> 2;
    const { slots, flows, tails, kernel } = this.allocate(room);
    this.slots = new Slots(slots, 2 * room);
    this.words = flows;
    this.tails = tails;
    this.kernel = kernel;
    this.doubles = new Float64Array(flows.buffer, flows.byteOffset, flows.length / 2);
    this.memory = new DataView(flows.buffer, flows.byteOffset, flows.byteLength);
    this.deadlines = new Deadlines(this.isTimed ? room : 0);
  }

  enlarge(room: number): void {
    const { slots: slotWords, flows, tails, kernel } = this.allocate(room);
    flows.set(this.words);
    if (this.hasTails) tails.set(this.tails);
    const slots = new Slots(slotWords, 2 * room);
    slots.takeOver(this.slots, this.isTwoWay ? 1 : 2, (number) => this.isInUse(number));
    if (this.isTimed) this.deadlines.enlarge(room);
    this.slots = slots;
    this.words = flows;
    this.tails = tails;
    this.kernel = kernel;
    this.doubles = new Float64Array(flows.buffer, flows.byteOffset, flows.length / 2);
    this.memory = new DataView(flows.buffer, flows.byteOffset, flows.byteLength);
    this.room = room;
  }

  /** The index in `words` of the key with this number. */
  headAt(number: number): number {
    return (Math.imul(number >> 1, this.stride) + (number & 1) * Head.Words) | 0;
  }

  /** The same in `tails`. */
  tailAt(number: number): number {
    return (this.isTwoWay ? number : number >> 1) * Tail.Words;
  }

  /** The index in `doubles` of a flow's times. */
  timesAt(id: number): number {
    return ((Math.imul(id, this.stride) + this.valueAt) >> 1) - Time.Count;
  }

  isInUse(number: number): boolean {
    return this.words[this.headAt(number) + Head.Proto] !== 0;
  }

  /** Whether the key with this number is in use, and equals the one at `start`. The unused words of an IPv4 key do not count. */
  matches(number: number, keys: Int32Array, start: number): boolean {
    const { words } = this;
    const at = this.headAt(number);
    const kind = keys[start + Key.Proto];
    const difference =
      (words[at + Head.Src] ^ keys[start + Key.Src]) |
      (words[at + Head.Dst] ^ keys[start + Key.Dst]) |
      (words[at + Head.Ports] ^ keys[start + Key.Ports]) |
      (words[at + Head.Proto] ^ kind);
    return difference === 0 && (kind >> 8 === 4 || (kind !== 0 && this.tailMatches(number, keys, start)));
  }

  /** Writes out the key with this number. */
  read(number: number, into: Int32Array, start: number): void {
    const { words, tails } = this;
    const at = this.headAt(number);
    const tail = this.tailAt(number);
    const isLong = words[at + Head.Proto] >> 8 === 6;
    into[start + Key.Src] = words[at + Head.Src];
    into[start + Key.Dst] = words[at + Head.Dst];
    into[start + Key.Ports] = words[at + Head.Ports];
    into[start + Key.Proto] = words[at + Head.Proto];
    for (let i = 0; i < Tail.Dst; i++) {
      into[start + Key.Src + 1 + i] = isLong ? tails[tail + Tail.Src + i] : 0;
      into[start + Key.Dst + 1 + i] = isLong ? tails[tail + Tail.Dst + i] : 0;
    }
  }

  /** The number of the key that equals the one at `start`, or `Keys.None`. */
  find(keys: Int32Array, start: number): number {
    if (this.unused > Keys.Few) return this.searchOutOfLine.call(this, keys, start);
    const place = cheapHash(keys, start) >>> (32 - Keys.RecentBits);
    const guess = this.recent[place];
    if (this.matches(guess, keys, start)) return guess;
    const number = this.searchOutOfLine.call(this, keys, start);
    if (number !== Keys.None) this.recent[place] = number;
    return number;
  }

  /** The id of a new flow, which has no key yet, and a value of zeros. There must be room. */
  take(): number {
    this.size++;
    const id = this.firstFree;
    if (id < 0) return this.unused++;
    const { words, stride } = this;
    const at = id * stride;
    this.firstFree = words[at];
    for (let i = this.valueAt; i < stride; i++) words[at + i] = 0;
    return id;
  }

  release(id: number): void {
    this.unlink(2 * id);
    if (this.isTwoWay) this.unlink(2 * id + 1);
    if (this.isTimed) this.deadlines.remove(id);
    this.words[id * this.stride] = this.firstFree;
    this.firstFree = id;
    this.size--;
  }

  /** Gives the key with this number the words at `start`, which no other key has. */
  link(number: number, keys: Int32Array, start: number, hash: number): void {
    const { words } = this;
    const at = this.headAt(number);
    words[at + Head.Src] = keys[start + Key.Src];
    words[at + Head.Dst] = keys[start + Key.Dst];
    words[at + Head.Ports] = keys[start + Key.Ports];
    words[at + Head.Proto] = keys[start + Key.Proto];
    if (keys[start + Key.Proto] >> 8 === 6) this.writeTail(number, keys, start);
    this.slots.insert(hash, number);
  }

  unlink(number: number): void {
    if (!this.isInUse(number)) return;
    this.slots.remove(number);
    this.isAsPrepared = false;
    this.words[this.headAt(number) + Head.Proto] = 0;
  }

  /** The time after which a flow ends, unless another packet comes. It is left in `end`, since V8 would box a result. */
  reckonEnd(id: number): Float64Array {
    const { doubles, end } = this;
    const at = this.timesAt(id);
    end[0] = Math.min(
      doubles[at + Time.Last] + doubles[at + Time.Idle],
      doubles[at + Time.First] + this.activeNs,
    );
    return end;
  }

  /** Whether it is its age that ends a flow, and not a gap. */
  endsByAge(id: number): boolean {
    const at = this.timesAt(id);
    return this.reckonEnd(id)[0] < this.doubles[at + Time.Last] + this.doubles[at + Time.Idle];
  }

  /** Files the flow at this place of the deadlines under its true end. False if it was there already. */
  reschedule(place: number): boolean {
    const { deadlines } = this;
    const end = this.reckonEnd(deadlines.flows[place])[0];
    if (deadlines.times[place] === end) return false;
    deadlines.times[place] = end;
    deadlines.settle(place);
    return true;
  }

  /** Starts a new flow's times, once its idle time is written. */
  schedule(id: number): void {
    const { deadlines, doubles } = this;
    const at = this.timesAt(id);
    doubles[at + Time.First] = doubles[at + Time.Last] = this.clock[0];
    const place = deadlines.append(id);
    deadlines.times[place] = this.reckonEnd(id)[0];
    deadlines.settle(place);
  }

  /** As `find`, for a key whose hash is known. */
  search(keys: Int32Array, start: number, hash: number): number {
    const { slots } = this;
    for (let at = slots.homeOf(hash); ; at++) {
      at = slots.seek(hash, at);
      const number = slots.numberAt(at);
      if (number === Keys.None || this.matches(number, keys, start)) return number;
    }
  }

  private hashAndSearch(keys: Int32Array, start: number): number {
    return this.search(keys, start, hashKey(keys, start));
  }

  private allocate(room: number): TableMemory {
    const keys = this.isTwoWay ? 2 * room : room;
    const lengths = { slots: slotsFor(keys), flows: room * this.stride, tails: keys * Tail.Words };
    return allocate({ room, isTwoWay: this.isTwoWay, hasClaimedKernel: this.hasClaimedKernel, ...lengths });
  }

  private tailMatches(number: number, keys: Int32Array, start: number): boolean {
    const { tails } = this;
    const at = this.tailAt(number);
    let difference = 0;
    for (let i = 0; i < Tail.Dst; i++) {
      difference |= tails[at + Tail.Src + i] ^ keys[start + Key.Src + 1 + i];
      difference |= tails[at + Tail.Dst + i] ^ keys[start + Key.Dst + 1 + i];
    }
    return difference === 0;
  }

  private writeTail(number: number, keys: Int32Array, start: number): void {
    const { tails } = this;
    const at = this.tailAt(number);
    for (let i = 0; i < Tail.Dst; i++) {
      tails[at + Tail.Src + i] = keys[start + Key.Src + 1 + i];
      tails[at + Tail.Dst + i] = keys[start + Key.Dst + 1 + i];
    }
    this.hasTails = true;
  }
}

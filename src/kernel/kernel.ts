import { FLOWS_BASE64, KERNEL_BASE64 } from "./binary.generated.js";

/** A WebAssembly boolean. */
type Flag = 0 | 1;

/**
 * The exports of ./assembly. Arguments are addresses in the arena unless they say otherwise, and the
 * kernel trusts them: its callers check what users give. A `list` is an array of 32-bit handles.
 */
export interface Kernel {
  bind(thread: number, addressMask: number, arenaSize: number): void;

  copy(to: number, from: number, length: number): void;
  copyWords(to: number, from: number, count: number): void;
  fill(to: number, value: number, length: number): void;
  /** Burns a little over a nanosecond a turn without touching memory. */
  spin(turns: number): number;
  load64(address: number): number;
  add64(address: number, amount: number): void;
  /** Sets an event's timestamp from a 64-bit tick count and a pcapng `if_tsresol` value. */
  splitTimestamp(event: number, high: number, low: number, resolution: number): void;
  /** Writes an event's timestamp in nanoseconds as two little-endian words, the high one first. */
  joinTimestamp(to: number, event: number): void;

  /** Asks for this thread's doorbell to be rung at the next `wake`. */
  arm(signal: number): void;
  /** Rings the doorbell of every thread that has armed `signal`. */
  wake(signal: number): void;

  /** Marks all as queued and returns `count`, or marks none and returns the index of one not held. */
  eventsGive(list: number, count: number, holder: number): number;
  /** Makes them this thread's. Negative words are skipped. */
  eventsTake(list: number, count: number): void;
  /** The sum of their lengths, or -1 - the index of one that this thread does not hold. */
  eventsLength(list: number, count: number): number;
  /** Gives those that this thread holds the owner `mark`, lists them at `to`, and counts them in the i32 at `counter`. Returns how many. */
  eventsSend(list: number, count: number, to: number, mark: number, counter: number): number;
  /** How many of the handles have ended, by being freed or joined. Words that are no handles are skipped, here and in `packetsParse`. */
  eventsGone(list: number, count: number): number;
  /** How many of the leading events, at least one, are of one kind. A pack is like nothing else, not even another pack. */
  eventsAlike(list: number, count: number): number;
  /** Gives a `Shape` to those of this thread's packets that are plain frames and may have one. */
  packetsParse(list: number, count: number): void;

  /**
   * Makes up to `most` packets of the little-endian pcap records that start from `at` up to `limit`, and end by `end`. It stops
   * at one that is unusual or longer than `longest`. Returns how many, and leaves the next one's address in the thread's scratch.
   * `skipsPayloads` is for Ethernet: of TCP and UDP over IPv4 it then copies the headers alone, though the packet has its full length.
   */
  pcapRead(
    at: number,
    limit: number,
    end: number,
    list: number,
    most: number,
    slab: number,
    longest: number,
    linkType: number,
    nanosecondsPerTick: number,
    skipsPayloads: Flag,
  ): number;
  /** Passes the records that `pcapRead` would take, and returns the next one's address. */
  pcapPass(at: number, limit: number, end: number, longest: number, nanosecondsPerTick: number): number;
  /** Goes through up to `most` packets of a `Traffic`, until it has drawn `wanted` of its own. Returns how many it has. */
  trafficDraw(traffic: number, wanted: number, most: number): number;
  /** Writes the frames and timestamps of the draws from `first` on into new packets; or the frame's headers to `Traffic.Spare`. */
  trafficWrite(traffic: number, first: number, list: number, count: number, toSpare: Flag): void;

  /** The value for an address of four big-endian words in the trie at the offset `root`, or `Trie.NoValue`. */
  prefixFind(table: number, root: number, a: number, b: number, c: number, d: number): number;
  /** The same for `count` addresses of 1 or 4 `words` each. The values must not overlap the addresses. */
  prefixesFind(table: number, from: number, words: number, to: number, count: number): void;

  /** Free slots, up to `wanted`, or `RingStatus.Closed`. */
  ringRoom(end: number, wanted: number): number;
  /** Publishes `least` (1 or more) to `most` words, or none; the staged ones if `from` is 0. Or `RingStatus.Closed`. */
  ringPush(end: number, from: number, least: number, most: number): number;
  /** Takes `least` (1 or more) to `most` words, or none; into the staging area if `to` is 0. It may overwrite `most` words at `to` in any case. */
  ringPop(end: number, to: number, least: number, most: number): number;
  ringSize(ring: number): number;
  ringClose(ring: number): void;
  ringClosed(ring: number): Flag;
  /** Closed, and every write that was accepted can be read. */
  ringFinished(ring: number): Flag;

  /** The offset of `length` claimed bytes, or a `RingStatus`. */
  recordClaim(end: number, length: number): number;
  recordCommit(end: number, state: number): void;
  /** The offset of the next committed record, or `RingStatus.None`. */
  recordNext(end: number): number;
  /** Gives the writers back everything that `recordNext` has passed. */
  recordRelease(end: number): void;
  recordUsed(ring: number): number;

  /** A handle, or 0. */
  eventAlloc(slab: number, length: number): number;
  eventsAlloc(slab: number, length: number, list: number, count: number): number;
  /** Fails if this thread does not hold `handle`. */
  eventFree(handle: number): Flag;
  /** As `eventFree` and then `eventAlloc`, for a timeout. Returns 0 if this thread does not hold it. */
  timeoutRenew(handle: number): number;
  /** Stops at the first handle that this thread does not hold, and returns how many it freed. */
  eventsFree(list: number, count: number): number;
  /**
   * False, and a counted failure, if this thread cannot get `count` elements. Asking first spares taking
   * some and giving them back, which would wake every thread that waits for the pool, this one included.
   */
  slabHas(slab: number, count: number): Flag;
  /** Empties and gives up this thread's cache. */
  slabLeave(slab: number): void;

  /** Makes a new message, which must have room for it, `length` bytes long: the tag, and then zeros. */
  messageBlank(handle: number, length: number, tag: number): void;
  /** The same for new messages that have that length already. */
  messagesBlank(list: number, count: number, length: number, tag: number): void;
  /**
   * `eventAlloc` of a pool's first slab, and `messageBlank`. It gives 0, and counts no failure, also if the pool no longer
   * has this `serial` or the thread has detached. `thread` is this one, which the kernel would take longer to look up.
   */
  messageAlloc(slab: number, serial: number, thread: number, length: number, tag: number): number;
  /** Whether all have this length and tag, and start at a multiple of 8. It also brings the first two cache lines of each one's bytes to this core, ready to be written. */
  messagesAre(list: number, count: number, length: number, tag: number): Flag;

  /** A pack of `rows` blank messages, `stride` bytes apart, or 0. It counts no failure. */
  packAlloc(slab: number, rows: number, stride: number): number;
  /** Makes each of a pack's rows a message of `slab`, lists those in order, and frees the pack. False if the slab ran out. */
  packOpen(pack: number, slab: number, list: number, length: number, tag: number): Flag;
  /** As `eventsSend`, for one pack that this thread owns. It takes a word at `to` for each row: its handle, and then padding. */
  packSend(pack: number, to: number, mark: number, counter: number): void;
  /** Sets the leading negative words of a list to 0, and returns how many they were. */
  paddingClear(list: number, count: number): number;

  /** Frees one segment that is no longer linked into a packet. */
  segmentFree(segment: number): void;
  /** Frees the segments that follow `last`. */
  freeAfter(last: number): void;
  /** Exchanges the bytes that two segments describe. */
  segmentSwap(a: number, b: number): void;
  /** Makes `event` and its chain later segments of `head`, ending its handle. Returns the last. Links nothing. */
  segmentJoin(head: number, event: number): number;
  /** A dynamic reference from `offset`, or a static one if that is -1, made of `slab`'s elements; or 0. */
  referenceNew(slab: number, event: number, offset: number): number;
  /** Puts `event`'s bytes from `offset` on behind `header`, and returns its new handle, 0 or a HeaderRefusal. */
  referenceBehind(slab: number, event: number, offset: number, header: number, maxLength: number): number;

  /** The 16-bit ones' complement sum of big-endian words (RFC 1071). */
  checksum(address: number, length: number): number;

  /** The index, in smallest blocks, of a block of 2^`order` of them; or -1. */
  blockAlloc(pool: number, order: number): number;
  /** Fails if no allocated block starts at `index`. */
  blockFree(pool: number, index: number): Flag;

  /** Sends as many of up to 256 events as fit. Below 0, it sent none, and is -1 - the index of one not held. */
  queuePush(queue: number, list: number, count: number): number;
  queuePop(queue: number, to: number, most: number): number;
  /** The next event, or 0. */
  queuePopOne(queue: number): number;
  /** Lets go of the context held, and takes up to 256 events of the next queue that has any. */
  schedule(to: number, most: number): number;
  schedulerRelease(): void;

  /**
   * Sends as many of up to 64 messages as fit; or none, and returns a `SendStatus`. A negative `from`
   * stands for a sender that need not be live.
   */
  busSend(bus: number, from: number, to: number, priority: number, list: number, count: number): number;

  /** A timer's handle, or 0. */
  timerAlloc(wheel: number, queue: number, value: number): number;
  /** Returns the event replaced, 0, or a `TimerStatus`. `event` is 0 or one that this thread holds; `mode` is a `SetMode`. A timeout is given the `period`. */
  timerSet(wheel: number, timer: number, tick: number, event: number, mode: number, period: number): number;
  /** Moves timers to `tick` until one is refused, and returns how many it moved. */
  timersMove(wheel: number, list: number, count: number, tick: number): number;
  /** Returns the event held, 0, or `TimerStatus.BadTimer`. */
  timerCancel(wheel: number, timer: number, andFree: Flag): number;
  timerIsFresh(wheel: number, timer: number, stamp: number): Flag;
  /** Moves a pool's clock forward. */
  wheelClock(wheel: number, tick: number): void;
  /** Expires what is due, unless another thread is at it, and returns how many. `nanoseconds` may be -1. */
  wheelExpire(alarm: number, nanoseconds: number): number;
  /** `wheelClock` and then `wheelExpire`, for a manual clock. */
  wheelAdvance(wheel: number, tick: number): number;
  /** When this thread should next call `alarmsRun`, on the monotonic clock; or `Infinity`. */
  alarmsTime(nanoseconds: number): number;
  /** Whether `alarmsTime` is finite, which takes no clock to tell. */
  alarmsSet(): Flag;
  /** Calls `wheelExpire` for each of the arena's timer pools that needs it. */
  alarmsRun(nanoseconds: number): void;

  // For an instance that is bound to a dead thread; `schedulerRecover` comes before the others on queues and timers. assembly/recovery.ts explains.
  /** Passes on its tokens, delivers what it had reserved room for, and ends its context. */
  schedulerRecover(): void;
  /** Finishes its work on the wheel, if it had the lock. */
  alarmRecover(alarm: number): void;
  /** Finishes its change to a timer, if that was in this pool. */
  wheelRecover(wheel: number): void;
  /** Expires what a manual clock has passed. */
  wheelCatchUp(wheel: number): void;
  /** Publishes the writes that waited for one of its own. */
  ringRecover(ring: number): void;
  /** The same for a queue, which also gets the token and the turns that it was due. */
  queueRecover(queue: number): void;
  /** Makes the events that are staged in one of its ends its own again. */
  endRecover(end: number): void;
  buddyRecover(pool: number): void;
}

/** The calls after which a view of an event may be out of date, since they give events away or change them. */
export type EventChange =
  | "eventsGive"
  | "eventsSend"
  | "eventFree"
  | "timeoutRenew"
  | "eventsFree"
  | "packetsParse"
  | "segmentFree"
  | "freeAfter"
  | "segmentSwap"
  | "segmentJoin"
  | "referenceNew"
  | "referenceBehind"
  | "queuePush"
  | "busSend"
  | "timerSet";

let compiled: WebAssembly.Module | undefined;

function decode(base64: string): Uint8Array {
  // Node's own decoder spares each thread a few milliseconds.
  const { Buffer } = globalThis as { Buffer?: { from(text: string, encoding: "base64"): Uint8Array } };
  if (Buffer) return Buffer.from(base64, "base64");
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

export function instantiateKernel(memory: object): Kernel {
  compiled ??= new WebAssembly.Module(decode(KERNEL_BASE64));
  return new WebAssembly.Instance(compiled, { env: { memory } }).exports as Kernel;
}

/** The export of ./assembly/flows.ts, and the memory that it works on. */
export interface FlowKernel {
  readonly buffer: ArrayBufferLike;
  /** Looks up so many of the keys at `FlowSearch.Keys`. It may miss a key whose hash is much like another's. */
  readonly findFlows: (count: number) => void;
}

const PAGE = 65536;
let compiledFlows: WebAssembly.Module | undefined;

/** With a new memory of at least so many bytes; or `undefined` if that is over 4 GiB, or cannot be had. */
export function instantiateFlowKernel(bytes: number): FlowKernel | undefined {
  const pages = Math.ceil(bytes / PAGE);
  try {
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
    compiledFlows ??= new WebAssembly.Module(decode(FLOWS_BASE64));
    const { exports } = new WebAssembly.Instance(compiledFlows, { env: { memory } });
    return { buffer: memory.buffer, findFlows: (exports as FlowKernel).findFlows };
  } catch {
    // A page's policy may also forbid WebAssembly.
    return undefined;
  }
}

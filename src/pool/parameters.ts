// Turns what a user asks of an event pool into the values in force.
import { checkInteger, checkOptions, invalidArgument, nextPowerOfTwo, roundUp } from "../shm/index.js";

/** `num` events of up to `len` bytes. */
export interface SizeClass {
  /** The longest packet that comes from this class in one piece. */
  len: number;
  /** How many of them can always be allocated. */
  num: number;
}

/** The settings that every event pool takes, and all that `TimeoutPool.create` does. */
export interface PoolOptions {
  /** This many events can be allocated at once, whatever other threads' caches hold. */
  num: number;
  /** No more than this many ever can, over all classes and of whatever length. Caches are made smaller to keep to it. */
  maxNum?: number;
  /** Free events that a thread keeps to itself. By default a sixteenth of a class's `num`, up to 256. */
  cacheSize?: number;
  /** How many threads get a cache; 16 by default. Further threads work without one, more slowly. */
  cacheThreads?: number;
  /** Bytes of the user's own in each event. Allocating and freeing leave them alone. */
  userArea?: number;
  /**
   * Runs once for each user area, which is zero until then, before any thread can find the pool. That is more often
   * than `num`: the elements that caches add have one too, and so do a packet pool's further segments and references.
   */
  initUserArea?: (area: DataView, index: number) => void;
}

/** The settings of `BufferPool.create`. */
export interface BufferPoolOptions extends PoolOptions {
  /** The length for which `num` holds. */
  len: number;
  /** A new event's first byte is at a multiple of this; rounded up to a power of two, and to 16. */
  align?: number;
}

/** The settings of `MessagePool.create`. */
export interface MessagePoolOptions extends BufferPoolOptions {
  /** Free bytes before a new event's first. 128 for packets and 0 for messages by default. */
  headroom?: number;
}

/** The settings of `PacketPool.create`, and of a pipeline's `pool`. */
export interface PacketPoolOptions extends Omit<MessagePoolOptions, "len"> {
  /** The length for which `num` holds; 2048 by default. */
  len?: number;
  /** Up to 7 further classes, each longer than the one before. A packet comes from the first that fits. */
  classes?: readonly SizeClass[];
  /** The longest packet. By default all that the last class holds, up to 16 MiB. */
  maxLen?: number;
  /** The longest segment. By default each class's `len`, so that its packets are in one piece. */
  segLen?: number;
  /** A new packet's first segment holds at least this much, or the whole packet. */
  firstSegLen?: number;
  /** Packets are always in one piece. Operations copy where they would have chained. */
  unsegmented?: boolean;
  /** Segments that references can hold at once. By default twice the classes' segments. */
  references?: number;
}

/** A size class in force. */
export interface ClassInfo extends SizeClass {
  segLen: number;
  /** Segments that `num` events of `len` take. */
  segments: number;
  cacheSize: number;
}

/** The parameters in force. `len`, `num`, `segLen` and `cacheSize` are the first class's. */
export interface PoolInfo extends SizeClass {
  maxLen: number;
  maxNum: number;
  segLen: number;
  firstSegLen: number;
  unsegmented: boolean;
  align: number;
  headroom: number;
  cacheSize: number;
  cacheThreads: number;
  userArea: number;
  /** Every class, the first included. */
  classes: ClassInfo[];
  references: number;
}

/** The greatest value of each parameter. A pool must also fit in its arena. */
export interface PoolCapabilities {
  num: number;
  len: number;
  classes: number;
  align: number;
  headroom: number;
  cacheSize: number;
  cacheThreads: number;
  userArea: number;
}

export const CAPABILITIES: Readonly<PoolCapabilities> = Object.freeze({
  num: 2 ** 24,
  len: 2 ** 24,
  classes: 7,
  align: 4096,
  headroom: 65536,
  cacheSize: 1024,
  cacheThreads: 127,
  userArea: 65536,
});

const MIN_ALIGN = 16;
const MIN_SEGMENT = 16;

export const COMMON_OPTIONS = [
  "num",
  "maxNum",
  "cacheSize",
  "cacheThreads",
  "userArea",
  "initUserArea",
] as const;

export function defaultCacheSize(segments: number): number {
  return Math.min(256, segments >> 4);
}

function total(classes: ClassInfo[], field: keyof ClassInfo): number {
  return classes.reduce((sum, each) => sum + each[field], 0);
}

/**
 * Any free segment can usually start a packet, so short packets can be as many as the segments. Where `maxNum` forbids
 * that, each class has `num` elements that start packets, and keeps its segments apart for continuing them.
 */
export function keepsSegmentsApart({ maxNum, classes }: Pick<PoolInfo, "maxNum" | "classes">): boolean {
  return maxNum < total(classes, "segments");
}

/** `options` has `len` and `headroom` filled in. Only packet pools have segments and references. */
export function resolveParameters(name: string, options: PacketPoolOptions, packets: boolean): PoolInfo {
  const within = (
    parameter: keyof PoolCapabilities & keyof PacketPoolOptions,
    value: number,
    min = 0,
  ): number => checkInteger(name, parameter, value, min, CAPABILITIES[parameter]);
  const align = Math.max(MIN_ALIGN, nextPowerOfTwo(within("align", options.align ?? MIN_ALIGN, 1)));
  const cacheThreads = within("cacheThreads", options.cacheThreads ?? 16, 1);
  const unsegmented = !packets || options.unsegmented === true;
  const classes = resolveClasses(name, options, unsegmented);
  const maxLen = resolveMaxLen(name, options, classes, unsegmented);
  const segments = total(classes, "segments");
  if (options.cacheSize !== undefined) within("cacheSize", options.cacheSize);
  for (const each of classes) each.cacheSize = options.cacheSize ?? defaultCacheSize(each.segments);
  const maxNum = fitToMaxNum(name, options.maxNum, classes, cacheThreads);
  if (options.initUserArea && !options.userArea) {
    throw invalidArgument(name, "userArea", "above 0 when there is an initUserArea", options.userArea);
  }
  const references = options.references ?? Math.min(2 * segments, CAPABILITIES.num);
  const [first] = classes;
  return {
    len: first.len,
    num: first.num,
    maxLen,
    maxNum,
    segLen: first.segLen,
    firstSegLen: classes[classes.length - 1].segLen,
    unsegmented,
    align,
    headroom: roundUp(within("headroom", options.headroom ?? 0), MIN_ALIGN),
    cacheSize: first.cacheSize,
    cacheThreads,
    userArea: roundUp(within("userArea", options.userArea ?? 0), MIN_ALIGN),
    classes,
    references: packets ? checkInteger(name, "references", references, 0, CAPABILITIES.num) : 0,
  };
}

function resolveClasses(name: string, options: PacketPoolOptions, unsegmented: boolean): ClassInfo[] {
  const further = options.classes ?? [];
  if (further.length > CAPABILITIES.classes) {
    throw invalidArgument(name, "classes", `at most ${CAPABILITIES.classes} long`, further.length);
  }
  const firstSegLen = checkInteger(name, "firstSegLen", options.firstSegLen ?? 0, 0, CAPABILITIES.len);
  const segLen = checkInteger(name, "segLen", options.segLen ?? CAPABILITIES.len, 1, CAPABILITIES.len);
  const asked = [{ len: options.len as number, num: options.num }, ...further];
  return asked.map((each, i) => {
    const prefix = i === 0 ? "" : `classes[${i - 1}].`;
    checkOptions(name, each, ["len", "num"]);
    const len = checkInteger(
      name,
      `${prefix}len`,
      each.len,
      i === 0 ? 1 : asked[i - 1].len + 1,
      CAPABILITIES.len,
    );
    const num = checkInteger(name, `${prefix}num`, each.num, 1, CAPABILITIES.num);
    if (unsegmented && segLen < len)
      throw invalidArgument(name, "segLen", `${len} or more in an unsegmented pool`, segLen);
    // Packets longer than every class are chains of the last one's segments.
    const longest =
      i < asked.length - 1 ? 0 : unsegmented ? Math.min(options.maxLen ?? 0, CAPABILITIES.len) : firstSegLen;
    const size = roundUp(Math.max(Math.min(len, Math.max(segLen, firstSegLen)), longest, 1), MIN_SEGMENT);
    return { len, num, segLen: size, segments: num * Math.ceil(len / size), cacheSize: 0 };
  });
}

/** Also enlarges the last class, if need be, to hold one packet of the greatest length. */
function resolveMaxLen(
  name: string,
  options: PacketPoolOptions,
  classes: ClassInfo[],
  unsegmented: boolean,
): number {
  const last = classes[classes.length - 1];
  const fallback = unsegmented ? last.len : Math.min(last.segments * last.segLen, CAPABILITIES.len);
  const maxLen = checkInteger(name, "maxLen", options.maxLen ?? fallback, last.len, CAPABILITIES.len);
  last.segments = Math.max(last.segments, Math.ceil(maxLen / last.segLen));
  return maxLen;
}

/** Shrinks the caches as far as `maxNum` needs, and returns how many events can then be allocated at once. */
function fitToMaxNum(name: string, asked: number | undefined, classes: ClassInfo[], threads: number): number {
  const maxNum =
    asked === undefined ? Infinity : checkInteger(name, "maxNum", asked, total(classes, "num"), 2 ** 31);
  const uncached = total(classes, keepsSegmentsApart({ maxNum, classes }) ? "num" : "segments");
  const spare = maxNum - uncached;
  const cached = total(classes, "cacheSize") * threads;
  if (cached > spare)
    for (const each of classes) each.cacheSize = Math.floor((each.cacheSize * spare) / cached);
  return uncached + total(classes, "cacheSize") * threads;
}

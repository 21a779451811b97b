// Lays a timer pool out in the arena.
import {
  Alarm,
  ArenaHeader,
  BlockKind,
  Format,
  TimerRecord,
  Wheel,
  WheelShape,
  WheelSlot,
} from "../kernel/index.js";
import {
  type Arena,
  checkChoice,
  checkInteger,
  checkOptions,
  invalidArgument,
  outlasts,
  type Located,
  monotonicNs,
  RingwayError,
  roundUp,
} from "../shm/index.js";

/** The settings of `TimerPool.create`. */
export interface TimerPoolOptions {
  /** How many timers it holds, up to 2^24 - 1. Each takes about 45 bytes, once it has been used. */
  capacity: number;
  /** The length of a tick; 1 ms by default. On the monotonic clock it is rounded up to 100. */
  resolutionNs?: number;
  /** The least time from now that a timer can be set to; one tick by default, and at the least. */
  minTimeoutNs?: number;
  /** The greatest; 2^37 ticks by default, and at the most. */
  maxTimeoutNs?: number;
  /** `"monotonic"` by default. A `"manual"` clock starts at tick 0, and moves by `advance`. */
  clock?: "monotonic" | "manual";
  /** Only the creating thread may use it, only that thread wakes for it, and it ends with that thread. */
  private?: boolean;
  /** Frees a thread's timers, and the events in them, when it leaves or dies: for those that no other thread keeps. */
  freeWithThread?: boolean;
}

const MAX_TIMEOUT_TICKS = 2 ** 37;
export const NEVER = 2n ** 63n - 1n;
/** A timer keeps 52 bits of the clock, which at this resolution last 14 years. */
const FINEST_MONOTONIC_NS = 100;

/** From this capacity on, a pool has the wider wheel, whose 300 KiB are then small beside its timers. */
const LARGE_POOL = 32768;

/** The shape of a pool's wheel, and where the parts after its timers begin. */
function layOut(capacity: number): Record<"digitBits" | "chunkSize" | "slots" | "chunks" | "end", number> {
  const isLarge = capacity >= LARGE_POOL;
  const digitBits = isLarge ? WheelShape.WideDigit : WheelShape.NarrowDigit;
  const chunkSize = isLarge ? WheelShape.LongChunk : WheelShape.ShortChunk;
  const slotCount = (isLarge ? WheelShape.WideLevels : WheelShape.NarrowLevels) << digitBits;
  const slots = roundUp(Wheel.Timers + capacity * TimerRecord.Size, Format.Line);
  const chunks = slots + slotCount * WheelSlot.Size;
  const fullChunks = Math.ceil((WheelShape.MostEntries * capacity) / (chunkSize / 4 - 1));
  // Each slot that has timers may end in a chunk that is not full. The one being emptied also begins with such a chunk.
  const partChunks = Math.min(capacity, slotCount) + 2;
  return { digitBits, chunkSize, slots, chunks, end: chunks + (fullChunks + partChunks) * chunkSize };
}

export function alarmAt(index: number): number {
  return ArenaHeader.Alarms + index * Alarm.Size;
}

/** Other threads work a wheel unasked, so this waits until none is inside. */
export function silenceAlarm(arena: Arena, alarm: number): void {
  const { words, supervisor } = arena;
  const lock = (alarm + Alarm.Lock) >> 2;
  Atomics.store(words, (alarm + Alarm.Pool) >> 2, 0);
  for (let holder; (holder = Atomics.load(words, lock)) !== 0;)
    if (outlasts(words, lock, holder, 1) && supervisor.hasStopped(holder)) return;
}

function claimAlarm(arena: Arena, name: string): number {
  const { words } = arena;
  for (let i = 0; i < Format.MaxAlarms; i++) {
    const alarm = alarmAt(i);
    if (words[(alarm + Alarm.Pool) >> 2] !== 0) continue;
    Atomics.store(words, ArenaHeader.AlarmCount >> 2, Math.max(words[ArenaHeader.AlarmCount >> 2], i + 1));
    return alarm;
  }
  throw new RingwayError("ERR_TOO_LARGE", name, `an arena holds at most ${Format.MaxAlarms} timer pools`);
}

export function createWheel(
  arena: Arena,
  name: string,
  options: TimerPoolOptions,
  standalone: boolean,
): Located {
  checkOptions(name, options, [
    "capacity",
    "resolutionNs",
    "minTimeoutNs",
    "maxTimeoutNs",
    "clock",
    "private",
    "freeWithThread",
  ]);
  const capacity = checkInteger(name, "capacity", options.capacity, 1, 2 ** TimerRecord.IndexBits - 1);
  const isManual =
    checkChoice(name, "clock", options.clock ?? "monotonic", ["monotonic", "manual"]) === "manual";
  const asked = checkInteger(name, "resolutionNs", options.resolutionNs ?? 1e6, 1, 2 ** 48);
  const resolution = isManual ? asked : Math.max(asked, FINEST_MONOTONIC_NS);
  const ticksOf = (parameter: string, nanoseconds: number, least: number): number => {
    const ticks = Math.max(1, Math.ceil(nanoseconds / resolution));
    if (nanoseconds >= 0 && ticks >= least && ticks <= MAX_TIMEOUT_TICKS) return ticks;
    throw invalidArgument(name, parameter, `from ${least} to 2^37 ticks of ${resolution} ns`, nanoseconds);
  };
  const minTimeout = ticksOf("minTimeoutNs", options.minTimeoutNs ?? 0, 1);
  const maxTimeout = ticksOf(
    "maxTimeoutNs",
    options.maxTimeoutNs ?? MAX_TIMEOUT_TICKS * resolution,
    minTimeout,
  );
  const { digitBits, chunkSize, slots, chunks, end: owners } = layOut(capacity);
  const initialize = (wheel: number): void => {
    const { words, view } = arena;
    const alarm = standalone ? wheel + Wheel.OwnAlarm : claimAlarm(arena, name);
    const now = BigInt(isManual ? 0 : Math.floor(monotonicNs(arena) / resolution));
    words[(wheel + Wheel.Alarm) >> 2] = alarm;
    words[(wheel + Wheel.Capacity) >> 2] = capacity;
    words[(wheel + Wheel.DigitBits) >> 2] = digitBits;
    words[(wheel + Wheel.ChunkSize) >> 2] = chunkSize;
    words[(wheel + Wheel.Slots) >> 2] = wheel + slots;
    words[(wheel + Wheel.NewChunk) >> 2] = wheel + chunks;
    for (const list of [Wheel.Changed, Wheel.Taken, Wheel.Filing])
      words[(wheel + list) >> 2] = TimerRecord.StackEnd;
    if (options.freeWithThread) words[(wheel + Wheel.Owners) >> 2] = wheel + owners;
    view.setBigInt64(wheel + Wheel.MinTimeout, BigInt(minTimeout), true);
    view.setBigInt64(wheel + Wheel.MaxTimeout, BigInt(maxTimeout), true);
    view.setFloat64(wheel + Wheel.ResolutionNs, resolution, true);
    view.setBigInt64(wheel + Wheel.Clock, now, true);
    view.setBigInt64(wheel + Wheel.Time, now, true);
    words[(alarm + Alarm.Owner) >> 2] = options.private ? arena.thread : 0;
    words[(alarm + Alarm.Blocked) >> 2] = 0;
    view.setBigInt64(alarm + Alarm.Due, NEVER, true);
    view.setFloat64(alarm + Alarm.Resolution, isManual ? 0 : resolution, true);
    Atomics.store(words, (alarm + Alarm.Pool) >> 2, wheel);
  };
  return arena.directory.create(
    BlockKind.TimerPool,
    name,
    owners + (options.freeWithThread ? capacity : 0),
    initialize,
  );
}

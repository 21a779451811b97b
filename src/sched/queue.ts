import {
  BlockKind,
  Format,
  Group,
  QueueHeader,
  QueueMode as Mode,
  RingFlag,
  RingHeader,
  SchedulerState,
  Stash,
  ThreadEntry,
} from "../kernel/index.js";
import { formatRing } from "../rings/index.js";
import {
  type AbortOptions,
  type Arena,
  armSignal,
  AsyncQueue,
  type Burst,
  BurstLocator,
  checkChoice,
  checkInteger,
  checkOptions,
  checkSlice,
  copyItems,
  type EventHandle,
  invalidArgument,
  type Located,
  NamedObject,
  nextPowerOfTwo,
  ownedEvent,
  ownershipError,
  RingwayError,
  roundUp,
  signalOf,
  threadEntry,
  Waiter,
} from "../shm/index.js";
import { runAlarms } from "./alarms.js";
import { ScheduleGroup } from "./group.js";
import { Intake } from "./intake.js";
import { awaitVisitors } from "./visitors.js";

/** In the order of the kernel's `QueueMode`. */
const MODES: readonly QueueMode[] = ["plain", "parallel", "atomic", "ordered"];

/**
 * `plain` queues are popped; the others are served by schedulers. Any number of threads may work on a
 * `parallel` queue's events, and one at a time on an `atomic` one's. Several may work on an `ordered`
 * one's, and what they push to queues meanwhile arrives as if they had worked one after the other.
 */
export type QueueMode = "plain" | "parallel" | "atomic" | "ordered";

/** The settings of `Queue.create`. */
export interface QueueOptions {
  /** `"plain"` by default. */
  mode?: QueueMode;
  /** Events it holds, rounded up to a power of two; 512 by default, 2^24 at most. Timers may add an eighth more. */
  capacity?: number;
  /** From 0, the highest, to 7; 4 by default. A queue is served only while no higher one has events. */
  priority?: number;
  /** Whose schedulers serve it; the arena's default group by default. */
  group?: ScheduleGroup;
  /** The first value of `context`. */
  context?: number;
}

/** A named queue of events of any kind. Any thread may push, and nothing needs opening first. */
export class Queue<T extends EventHandle = EventHandle> extends NamedObject {
  /** Whether it is popped, or else what the scheduler promises of its events. */
  readonly mode: QueueMode;
  private readonly bursts: BurstLocator;
  private readonly ring: number;
  // Made when first needed, since a thread may know thousands of queues.
  private intake: Intake | undefined = undefined;
  private waiter: Waiter | undefined = undefined;
  private pushes: AsyncQueue | undefined = undefined;

  private constructor(arena: Arena, located: Located) {
    super(arena, located);
    this.mode = MODES[this.field(QueueHeader.Mode)];
    this.bursts = new BurstLocator(arena.bytes.buffer);
    this.ring = this.address + QueueHeader.Ring;
  }

  /** Makes a queue under a name that is new to the arena. It is a plain one unless it is given a `mode`. */
  static create<T extends EventHandle = EventHandle>(
    arena: Arena,
    name: string,
    options: QueueOptions = {},
  ): Queue<T> {
    const mode = MODES.indexOf(checkChoice(name, "mode", options.mode ?? "plain", MODES));
    checkOptions(name, options, [
      "mode",
      "capacity",
      "context",
      ...(mode === Mode.Plain ? [] : ["priority", "group"]),
    ]);
    const capacity = nextPowerOfTwo(checkInteger(name, "capacity", options.capacity ?? 512, 1, 2 ** 24));
    const priority = checkInteger(name, "priority", options.priority ?? 4, 0, Group.Priorities - 1);
    const context = checkContext(name, options.context ?? 0);
    const group = mode === Mode.Plain ? undefined : (options.group ?? ScheduleGroup.default(arena));
    if (group && group.arena !== arena)
      throw invalidArgument(name, "group", "in the queue's arena", group.name);
    const window = roundUp(QueueHeader.Ring + RingHeader.Slots + 2 * capacity * (4 + 8), Format.Line);
    const initialize = (queue: number): void => {
      const set = (field: QueueHeader, value: number): void =>
        void (arena.words[(queue + field) >> 2] = value);
      group?.addQueue(priority);
      set(QueueHeader.Mode, mode);
      set(QueueHeader.Priority, priority);
      set(QueueHeader.Group, group?.address ?? 0);
      set(QueueHeader.Capacity, capacity);
      set(QueueHeader.Window, queue + window);
      set(QueueHeader.Context, context);
      formatRing(
        arena,
        queue + QueueHeader.Ring,
        2 * capacity,
        RingFlag.ManyWriters | RingFlag.ManyReaders | RingFlag.Events,
      );
    };
    const bytes = window + (mode === Mode.Ordered ? Stash.PerQueue * Stash.Size : 0);
    return new Queue(arena, arena.directory.create(BlockKind.Queue, name, bytes, initialize));
  }

  /** Finds a queue that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open<T extends EventHandle = EventHandle>(arena: Arena, name: string): Queue<T> {
    return new Queue(arena, arena.directory.open(BlockKind.Queue, name));
  }

  /** How many events it can hold: the option, rounded up to a power of two. */
  get capacity(): number {
    return this.field(QueueHeader.Capacity);
  }

  /** Events that can be taken now. */
  get size(): number {
    this.checkAlive();
    const { words } = this.arena;
    // Plain loads are exact unless another thread is at work, and then any answer is soon out of date. But a thread may
    // sleep on finding none, so that answer, and one that is out of range, is left to the kernel's atomic loads.
    const head = words[(this.ring + RingHeader.Head) >> 2];
    const size = (words[(this.ring + RingHeader.Tail) >> 2] - head) | 0;
    if (size > 0 && size <= words[(this.address + QueueHeader.Capacity) >> 2]) return size;
    return this.arena.kernel.ringSize(this.ring);
  }

  /** A signed 32-bit integer of your own, such as the address of the queue's state. All threads see the same. */
  get context(): number {
    return this.field(QueueHeader.Context);
  }

  set context(value: number) {
    this.checkAlive();
    Atomics.store(
      this.arena.words,
      (this.address + QueueHeader.Context) >> 2,
      checkContext(this.name, value),
    );
  }

  /** Gives an event away. False if the queue is full; a `timeoutMs` above 0 blocks the thread for room. */
  push(event: T, timeoutMs = 0): boolean {
    const { arena } = this;
    ownedEvent(arena, event, this.name);
    arena.words[arena.scratch >> 2] = event;
    return this.put(arena.scratch, 1, timeoutMs) > 0;
  }

  /** Gives away as many of `events` from `start` to `end` as fit, 256 at most, and returns how many. */
  pushBurst(events: Burst<T>, start = 0, end = events.length, timeoutMs = 0): number {
    checkSlice(this.name, start, end, events.length);
    if (start === end) return 0;
    const count = Math.min(end - start, ThreadEntry.ScratchWords);
    const address = this.bursts.locate(events);
    if (address !== 0) return this.put(address + (start << 2), count, timeoutMs);
    const { words, scratch } = this.arena;
    copyItems(words, scratch >> 2, events, start, count);
    return this.put(scratch, count, timeoutMs);
  }

  /** As `push`, but waits for room without blocking the thread. */
  async pushAsync(event: T, options: AbortOptions = {}): Promise<void> {
    this.pushes ??= new AsyncQueue(this.arena, { armSignals: () => this.armForRoom() });
    await this.pushes.run(() => this.push(event) || undefined, signalOf(this.name, options));
  }

  /** The next event of a plain queue, or `undefined`. */
  pop(timeoutMs = 0): T | undefined {
    const intake = this.intake ?? this.openIntake();
    if (timeoutMs !== 0) return intake.one(timeoutMs) as T | undefined;
    runAlarms(this.arena);
    this.checkAlive();
    const event = this.arena.kernel.queuePopOne(this.address);
    return event === 0 ? undefined : (event as T);
  }

  /** Fills `into` from `start` with as many of a plain queue's events as there are, 256 at most, and returns how many. */
  popBurst(into: Burst<T>, start = 0, end = into.length, timeoutMs = 0): number {
    return (this.intake ?? this.openIntake()).burst(into, start, end, timeoutMs);
  }

  /** As `pop`, but waits for an event without blocking the thread. */
  async popAsync(options: AbortOptions = {}): Promise<T> {
    return (await (this.intake ?? this.openIntake()).oneAsync(options)) as T;
  }

  /** @internal */
  armForEvents(): void {
    this.checkAlive();
    armSignal(this.arena, this.ring + RingHeader.Items);
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    // In the order in which an event passes through them, so that one on its way is not missed.
    const { words } = this.arena;
    const read = (field: QueueHeader): number => Atomics.load(words, (this.address + field) >> 2);
    const feeders = read(QueueHeader.Feeders) + read(QueueHeader.Endpoints);
    if (feeders > 0) return `${feeders} timers or endpoints lead to it`;
    const held = read(QueueHeader.Reserved) + this.size;
    if (held > 0) return `${held} events are in it or on their way`;
    const inHand = read(QueueHeader.HasToken) !== 0 || read(QueueHeader.Tickets) !== read(QueueHeader.Turn);
    return inHand ? "a scheduler holds it" : undefined;
  }

  /** @internal Wakes those that wait on it, and outlasts those that are just leaving it. */
  protected override retire(): void {
    const { words, kernel } = this.arena;
    const group = words[(this.address + QueueHeader.Group) >> 2];
    if (group !== 0)
      Atomics.sub(
        words,
        ((group + Group.Queues) >> 2) + words[(this.address + QueueHeader.Priority) >> 2],
        1,
      );
    kernel.wake(this.ring + RingHeader.Items);
    kernel.wake(this.ring + RingHeader.Room);
    awaitVisitors(this.arena);
  }

  private field(field: QueueHeader): number {
    this.checkAlive();
    return this.arena.words[(this.address + field) >> 2];
  }

  private put(list: number, count: number, timeoutMs: number): number {
    let sent = this.tryPut(list, count);
    if (sent > 0 || timeoutMs === 0) return sent;
    const waiter = (this.waiter ??= new Waiter(this.arena, this.name, {
      armSignals: () => this.armForRoom(),
    }));
    for (waiter.begin(timeoutMs); sent === 0 && waiter.pause();) sent = this.tryPut(list, count);
    return sent;
  }

  private tryPut(list: number, count: number): number {
    this.checkAlive();
    const { arena } = this;
    const sent = arena.changeEvents().queuePush(this.address, list, count);
    if (sent < 0) throw ownershipError(arena, arena.words[(list >> 2) - 1 - sent], this.name, false);
    return sent;
  }

  /** @internal Whether a push would be taken, outside an ordered context. */
  get hasRoom(): boolean {
    return this.size + this.field(QueueHeader.Reserved) < this.capacity;
  }

  /** @internal In an ordered context, a push may also be waiting for its turn. */
  armForRoom(): void {
    this.checkAlive();
    const { arena } = this;
    const source =
      arena.words[(threadEntry(arena.thread) + ThreadEntry.Scheduler + SchedulerState.Ordered) >> 2];
    armSignal(arena, this.ring + RingHeader.Room);
    if (source !== 0) armSignal(arena, source + QueueHeader.Turned);
  }

  private openIntake(): Intake {
    if (this.mode !== "plain")
      throw new RingwayError(
        "ERR_INVALID_STATE",
        this.name,
        `is ${this.mode}, so only a scheduler takes its events`,
      );
    return (this.intake = new Intake(this.arena, this.name, {
      take: (to, most) => (this.checkAlive(), this.arena.kernel.queuePop(this.address, to, most)),
      armSignals: () => this.armForEvents(),
    }));
  }
}

function checkContext(name: string, value: number): number {
  return checkInteger(name, "context", value, -(2 ** 31), 2 ** 31 - 1);
}

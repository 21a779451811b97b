import { Block, Group, SchedulerState, ThreadEntry } from "../kernel/index.js";
import {
  type AbortOptions,
  type Arena,
  armSignal,
  type Burst,
  checkOptions,
  type EventHandle,
  invalidArgument,
  objectAt,
  ringDoorbell,
  RingwayError,
  threadEntry,
} from "../shm/index.js";
import { ScheduleGroup } from "./group.js";
import { Intake } from "./intake.js";
import { Queue } from "./queue.js";

const NAME = "scheduler";
const CACHE_SIZE = 1024;

/**
 * Gives this thread bursts from the scheduled queues of its groups: the highest priority first, and
 * those of one priority in turn. A thread has one at a time. kernel/assembly/scheduler.ts has the algorithm.
 */
export class Scheduler {
  private groups: ScheduleGroup[] = [];
  private closed = false;
  private awaited = false;
  /** Queues by the low bits of their serial, which is faster to look up than the arena's map. */
  private readonly cache = new Array<Queue | undefined>(CACHE_SIZE).fill(undefined);
  /** The index in `words` of the thread's SchedulerState. */
  private readonly state: number;
  private readonly intake: Intake;

  /** Joins `groups`, or else the arena's default group. */
  constructor(
    readonly arena: Arena,
    options: { groups?: readonly ScheduleGroup[] } = {},
  ) {
    checkOptions(NAME, options, ["groups"]);
    arena.checkAttached();
    for (const each of arena.held) {
      if (each instanceof Scheduler)
        throw new RingwayError("ERR_INVALID_STATE", NAME, "this thread has one already; close that first");
    }
    this.state = (threadEntry(arena.thread) + ThreadEntry.Scheduler) >> 2;
    this.intake = new Intake(arena, NAME, {
      take: (to, most) => (this.checkOpen(), arena.kernel.schedule(to, most)),
      armSignals: () => {
        for (let i = 0; i < this.groups.length; i++) armSignal(arena, this.groups[i].address + Group.Ready);
      },
    });
    this.setGroups(options.groups ?? [ScheduleGroup.default(arena)]);
    arena.words[this.state + (SchedulerState.Served >> 2)] = 0;
    arena.held.add(this);
  }

  /** The queue that the last burst came from. */
  get queue(): Queue {
    const address = this.arena.words[this.state + (SchedulerState.Served >> 2)];
    if (address === 0 || this.closed)
      throw new RingwayError("ERR_INVALID_STATE", NAME, "has not given a burst");
    const { words } = this.arena;
    const serial = words[this.state + (SchedulerState.ServedSerial >> 2)];
    const slot = serial & (CACHE_SIZE - 1);
    const cached = this.cache[slot];
    if (cached?.serial === serial) return cached;
    if (words[(address - Block.Body + Block.Serial) >> 2] !== serial)
      throw new RingwayError("ERR_DESTROYED", NAME, "the burst's queue has been destroyed");
    return (this.cache[slot] = objectAt<Queue>(this.arena, address, Queue));
  }

  /**
   * Fills `into` with up to 256 events of one queue, and returns how many. A `timeoutMs` above 0 blocks
   * the thread for them. An atomic or ordered queue's context lasts until the next call, or `release()`.
   */
  schedule<T extends EventHandle>(into: Burst<T>, timeoutMs = 0): number {
    this.checkNotAwaited();
    return this.intake.burst(into, 0, into.length, timeoutMs);
  }

  /** As `schedule`, without blocking. The context is the thread's, so it covers whatever else runs meanwhile. */
  async scheduleAsync<T extends EventHandle>(into: Burst<T>, options: AbortOptions = {}): Promise<number> {
    this.checkNotAwaited();
    this.awaited = true;
    try {
      return await this.intake.burstAsync(into, options);
    } finally {
      this.awaited = false;
    }
  }

  /** Lets go of the context early: another thread may take the atomic queue, and pushes are no longer ordered. */
  release(): void {
    this.checkOpen();
    this.arena.kernel.schedulerRelease();
  }

  /** Has this thread serve a group's queues too. */
  join(group: ScheduleGroup): void {
    this.setGroups([...this.groups, group]);
  }

  /** Has this thread serve a group's queues no longer. */
  leave(group: ScheduleGroup): void {
    this.setGroups(this.groups.filter((each) => each.address !== group.address));
  }

  /** Releases the context and leaves every group. */
  close(): void {
    if (this.closed) return;
    this.release();
    this.setGroups([]);
    this.closed = true;
    this.arena.held.delete(this);
  }

  /** The same as `close()`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal */
  abandon(): void {
    this.close();
  }

  private checkOpen(): void {
    if (this.closed) throw new RingwayError("ERR_INVALID_STATE", NAME, "is closed");
  }

  /** A second call would end the first one's context before its caller has used it. */
  private checkNotAwaited(): void {
    if (this.awaited) throw new RingwayError("ERR_INVALID_STATE", NAME, "an async call is still waiting");
  }

  private setGroups(wanted: readonly ScheduleGroup[]): void {
    this.checkOpen();
    const { arena, state } = this;
    const groups = [...new Map(wanted.map((group) => [group.address, group])).values()];
    if (groups.length > SchedulerState.MaxGroups)
      throw invalidArgument(NAME, "groups", `${SchedulerState.MaxGroups} at most`, groups.length);
    arena.heap.lock.hold(() => {
      for (const group of groups) {
        if (group.arena !== arena)
          throw invalidArgument(NAME, "a group", "in the scheduler's arena", group.name);
        group.checkAlive();
      }
      for (const group of this.groups) group.setMember(false);
      for (const group of groups) group.setMember(true);
    });
    arena.words.set(
      groups.map((group) => group.address),
      state + (SchedulerState.Groups >> 2),
    );
    arena.words[state + (SchedulerState.GroupCount >> 2)] = groups.length;
    this.groups = groups;
    // An async call may be waiting on the old groups.
    ringDoorbell(arena.words, arena.thread);
  }
}

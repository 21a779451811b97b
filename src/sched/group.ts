import { BlockKind, Group, RingFlag, RingHeader } from "../kernel/index.js";
import { formatRing } from "../rings/index.js";
import {
  type Arena,
  checkInteger,
  checkOptions,
  NamedObject,
  nextPowerOfTwo,
  RingwayError,
} from "../shm/index.js";

/** The settings of `ScheduleGroup.create`. */
export interface ScheduleGroupOptions {
  /** How many queues it can have. By default one for each 16 KiB of the arena; each takes 480 bytes. */
  maxQueues?: number;
}

/** The name of the group that queues and schedulers belong to unless they are told otherwise. */
const DEFAULT_NAME = "default group";

/** Threads that serve the same queues. A queue names its group, and a scheduler joins any number. */
export class ScheduleGroup extends NamedObject {
  /** Makes a group under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: ScheduleGroupOptions = {}): ScheduleGroup {
    checkOptions(name, options, ["maxQueues"]);
    const maxQueues = checkInteger(name, "maxQueues", options.maxQueues ?? arena.size >>> 14, 1, 2 ** 20);
    const capacity = nextPowerOfTwo(Math.max(maxQueues, 32));
    const laneSize = RingHeader.Slots + capacity * (4 + 8);
    const lanes = Group.Priorities * Group.LanesPerPriority;
    const initialize = (group: number): void => {
      arena.words[(group + Group.LaneSize) >> 2] = laneSize;
      arena.words[(group + Group.MaxQueues) >> 2] = maxQueues;
      for (let i = 0; i < lanes; i++)
        formatRing(
          arena,
          group + Group.Lanes + i * laneSize,
          capacity,
          RingFlag.ManyWriters | RingFlag.ManyReaders,
        );
    };
    return new ScheduleGroup(
      arena,
      arena.directory.create(BlockKind.ScheduleGroup, name, Group.Lanes + lanes * laneSize, initialize),
    );
  }

  /** Finds a group that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): ScheduleGroup {
    return new ScheduleGroup(arena, arena.directory.open(BlockKind.ScheduleGroup, name));
  }

  /** The arena's default group, which is created when first needed. */
  static default(arena: Arena): ScheduleGroup {
    return arena.heap.lock.hold(() =>
      arena.has(DEFAULT_NAME)
        ? ScheduleGroup.open(arena, DEFAULT_NAME)
        : ScheduleGroup.create(arena, DEFAULT_NAME),
    );
  }

  /** @internal Hold the arena's lock. */
  addQueue(priority: number): void {
    this.checkAlive();
    const maxQueues = this.arena.words[(this.address + Group.MaxQueues) >> 2];
    if (this.countQueues() === maxQueues)
      throw new RingwayError("ERR_TOO_LARGE", this.name, `has its maxQueues of ${maxQueues} already`);
    Atomics.add(this.arena.words, ((this.address + Group.Queues) >> 2) + priority, 1);
  }

  /** @internal */
  setMember(isMember: boolean, thread = this.arena.thread): void {
    const { words } = this.arena;
    const index = ((this.address + Group.Members) >> 2) + (thread >> 5);
    if (isMember) Atomics.or(words, index, 1 << thread);
    else Atomics.and(words, index, ~(1 << thread));
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    if (this.countQueues() > 0) return `it has ${this.countQueues()} queues`;
    return this.slice(Group.Members, 4).some(Boolean) ? "a scheduler has not left it" : undefined;
  }

  private countQueues(): number {
    return this.slice(Group.Queues, Group.Priorities).reduce((sum, count) => sum + count);
  }

  private slice(field: Group, length: number): Int32Array {
    return new Int32Array(this.arena.words.buffer, this.address + field, length);
  }
}

// What word rings and record rings have in common: closing, and the claim on a side.
import { Block, BlockKind, Losses, RingEnd, type RingFlag, RingHeader } from "../kernel/index.js";
import {
  type Arena,
  armSignal,
  AsyncQueue,
  checkChoice,
  loseEvent,
  lossesOf,
  NamedObject,
  ringDoorbell,
  RingwayError,
  Waiter,
} from "../shm/index.js";
import { releaseEnd } from "./reclaim.js";

/** Whether one or many readers, or writers, may be open at once. One is faster. */
export type Sharing = "single" | "many";

export function isMany(name: string, parameter: string, sharing: Sharing = "single"): boolean {
  return checkChoice(name, parameter, sharing, ["single", "many"]) === "many";
}

/** Sets a new ring's fixed fields, and its positions to `start`. */
export function formatRing(arena: Arena, ring: number, capacity: number, flags: number, start = 0): void {
  arena.words[(ring + RingHeader.Capacity) >> 2] = capacity;
  arena.words[(ring + RingHeader.Flags) >> 2] = flags;
  for (const field of [RingHeader.Claim, RingHeader.Tail, RingHeader.Head]) {
    arena.view.setBigInt64(ring + field, BigInt(start), true);
  }
}

export abstract class RingBase extends NamedObject {
  /** Words, handles or bytes, as the ring holds. */
  get capacity(): number {
    return this.field(RingHeader.Capacity);
  }

  /** Whether it takes no more writes. What was written before can still be read. */
  get closed(): boolean {
    this.checkAlive();
    return this.arena.kernel.ringClosed(this.address) === 1;
  }

  /**
   * Refuses further writes and wakes everyone. Readers still get all that was published; what is in a
   * writer's buffer is not, so a producer should end with its writer's `close()`.
   */
  close(): void {
    this.checkAlive();
    this.arena.kernel.ringClose(this.address);
  }

  /** @internal */
  field(field: RingHeader): number {
    this.checkAlive();
    return this.arena.words[(this.address + field) >> 2];
  }

  /** @internal */
  hasFlag(flag: RingFlag): boolean {
    return (this.field(RingHeader.Flags) & flag) !== 0;
  }

  /** @internal */
  protected override describeUse(): string | undefined {
    const open = this.field(RingHeader.Writers) + this.field(RingHeader.Readers);
    return open > 0 ? `${open} of its readers and writers are not released` : undefined;
  }
}

type Role = RingHeader.Writers | RingHeader.Readers;

/** A reader or writer. It belongs to the thread that opened it, until `release()`. */
export abstract class RingEndBase {
  /** @internal Address of the RingEnd, or 0 once released. */
  protected end: number;
  /** @internal */
  protected readonly arena: Arena;
  /** @internal */
  protected readonly kernel: Arena["kernel"];
  /** @internal */
  protected readonly words: Int32Array;
  /** @internal */
  protected readonly name: string;
  /** @internal Address of the RingHeader. */
  protected readonly ring: number;
  /** @internal The signal that this side waits on. */
  readonly signal: number;
  /** @internal */
  protected readonly waiter: Waiter;
  /** @internal */
  protected readonly queue: AsyncQueue;
  private readonly role: Role;

  /** @internal */
  constructor(ring: RingBase, role: Role, many: boolean, stagedWords: number) {
    const { arena } = ring;
    this.arena = arena;
    this.kernel = arena.kernel;
    this.words = arena.words;
    this.name = ring.name;
    this.ring = ring.address;
    this.role = role;
    this.signal = ring.address + (role === RingHeader.Writers ? RingHeader.Room : RingHeader.Items);
    this.waiter = new Waiter(arena, ring.name, this.signal);
    // An async call may outlive the ring, and must not then write to where that was.
    this.queue = new AsyncQueue(arena, {
      armSignals: () => (this.checkOpen(), armSignal(arena, this.signal)),
    });
    this.end = arena.heap.lock.hold(() => this.claimSide(ring, many, stagedWords));
    arena.held.add(this);
  }

  /** Lets go of the ring without closing it, so that another reader or writer can take over. */
  release(): void {
    this.leave();
  }

  /** The same as `release()`. */
  [Symbol.dispose](): void {
    this.release();
  }

  /** @internal The thread is leaving, so nothing can be refused or waited for. */
  abandon(): void {
    this.leave();
  }

  /** @internal For what `abandon` finds between the user and the ring. */
  protected loseEvents(handles: Int32Array): void {
    const { arena } = this;
    for (const handle of handles) if (handle > 0) loseEvent(arena, arena.thread, handle & arena.addressMask);
  }

  /** @internal */
  protected loseItems(count: number): void {
    this.arena.doubles[(lossesOf(this.arena.thread) + Losses.Items) >> 3] += count;
  }

  /** @internal */
  protected checkOpen(): void {
    if (this.end === 0) this.refuseReleased();
  }

  /** @internal */
  protected closedError(): RingwayError {
    return new RingwayError("ERR_CLOSED", this.name, "the ring is closed");
  }

  private refuseReleased(): never {
    throw new RingwayError("ERR_INVALID_STATE", this.name, `this ${sideName(this.role)} has been released`);
  }

  private claimSide(ring: RingBase, many: boolean, stagedWords: number): number {
    const { heap, view, words } = this.arena;
    const { role } = this;
    if (ring.field(role) > 0 && !many) {
      const side = sideName(role);
      const reason = `has a ${side} already; release that, or create the ring with ${side}s: "many"`;
      throw new RingwayError("ERR_SIDE_TAKEN", ring.name, reason);
    }
    const end = heap.allocate(ring.name, RingEnd.Staged + stagedWords * 4, RingEnd.Staged);
    const own = role === RingHeader.Writers ? RingHeader.Tail : RingHeader.Head;
    const position = Atomics.load(new BigInt64Array(view.buffer, ring.address + own, 1), 0);
    view.setBigInt64(end + RingEnd.Position, BigInt.asUintN(63, position), true);
    words[(end + RingEnd.Ring) >> 2] = ring.address;
    words[(end + RingEnd.Role) >> 2] = role;
    heap.set(end, Block.Kind, BlockKind.RingEnd);
    words[(ring.address + role) >> 2]++;
    return end;
  }

  private leave(): void {
    if (this.end === 0) return;
    const { heap, held, thread } = this.arena;
    heap.lock.hold(() => releaseEnd(this.arena, this.end));
    this.end = 0;
    held.delete(this);
    if (this.queue.busy) ringDoorbell(this.words, thread);
  }
}

function sideName(role: Role): string {
  return role === RingHeader.Writers ? "writer" : "reader";
}

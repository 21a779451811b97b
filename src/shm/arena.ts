import { type EventChange, instantiateKernel, type Kernel, Owner, ThreadEntry } from "../kernel/index.js";
import { checkInteger, checkOptions, nextPowerOfTwo } from "./arguments.js";
import type { Burst } from "./burst.js";
import { joinClock } from "./clock.js";
import { collectIfGrown } from "./collection.js";
import { type ArenaEntry, Directory, type Located } from "./directory.js";
import { RingwayError } from "./errors.js";
import { ownNodeThread, type SupervisedWorker } from "./exits.js";
import { Heap } from "./heap.js";
import { noteExit } from "./lingering.js";
import { createMemory, inspectMemory, type SharedArena } from "./memory.js";
import { Phase, Reclaimer } from "./reclaim.js";
import { hostProcess } from "./runtime.js";
import { type Losses, Supervisor } from "./supervisor.js";
import { claimThread, threadEntry, vacateThread } from "./threads.js";

/** The settings of `Arena.create`. */
export interface ArenaOptions {
  /** Bytes, from 1 MiB to 2 GiB; 256 MiB by default. Only the pages that get used take up RAM. */
  size?: number;
}

const MiB = 2 ** 20;
/** Epochs stay small integers, which V8 does not box. */
const EPOCH_MASK = 0x3fffffff;
const MAX_BURST_LENGTH = 2 ** 24;

/** @internal */
export const reclaimer = new Reclaimer<Arena>();

/** This thread's arenas by id. Weak, so that one it created goes away with its last use. */
const known = new Map<number, WeakRef<Arena>>();
/** Clears `known` of arenas that have gone. Looking at each to find out would keep it from a collection under way. */
const forgetting = new FinalizationRegistry<number>((id) => {
  if (known.get(id)?.deref() === undefined) known.delete(id);
});
/** Those that may outlive this thread, held until its slot in them is given back. */
const joined = new Set<Arena>();
let leavesAtExit = false;

function leaveAtExit(arena: Arena): void {
  joined.add(arena);
  if (leavesAtExit || !hostProcess) return;
  hostProcess.once("exit", () => joined.forEach((each) => each.leave(true)));
  leavesAtExit = true;
}

/** One fixed-size shared memory in which rings and pools live by name, as one thread sees it. */
export class Arena {
  /** The value that lets another thread attach. */
  readonly shared: SharedArena;
  /** The arena's size in bytes. */
  readonly size: number;
  /** All of the arena. Use only addresses that a pool or an event has given you: nothing checks these. */
  readonly bytes: Uint8Array;
  /** The same memory as `bytes`. */
  readonly view: DataView;

  /** @internal This thread's id in the arena. */
  thread: number;
  /**
   * @internal Changes whenever this thread gives an event away or changes its header. A view that has checked its
   * event need not look at it again until then.
   */
  epoch = 0;
  /** @internal The rest of the kernel is behind `changeEvents`. */
  readonly kernel: Omit<Kernel, EventChange>;
  /** @internal */
  readonly heap: Heap;
  /** @internal */
  readonly directory: Directory;
  /** @internal */
  readonly supervisor: Supervisor;
  /** @internal */
  readonly words: Int32Array;
  /** @internal */
  readonly doubles: Float64Array;
  /** @internal The bits of a handle that are its address. */
  readonly addressMask: number;
  /** @internal Address of this thread's `ThreadEntry.Scratch`. */
  readonly scratch: number;
  /** @internal What this thread's own clock read when the arena's read 0. */
  readonly clockOriginNs: number;
  /** @internal What this thread has open, and how to let go of each under the lock. */
  readonly held = new Set<{ abandon(): void }>();

  /** @internal Objects that this thread has had to find by address. Check the serial before using one. */
  readonly opened = new Map<number, Located>();
  /** @internal The one of those last used. */
  lastOpened: Located | undefined = undefined;
  private readonly bursts: Int32Array[] = [];

  private constructor(
    shared: SharedArena,
    buffer: SharedArrayBuffer,
    private readonly id: number,
  ) {
    this.shared = shared;
    this.size = buffer.byteLength;
    this.bytes = new Uint8Array(buffer);
    this.words = new Int32Array(buffer);
    this.doubles = new Float64Array(buffer);
    this.view = new DataView(buffer);
    this.addressMask = (nextPowerOfTwo(this.size) - 1) & ~63;
    this.clockOriginNs = joinClock(buffer);
    this.kernel = instantiateKernel(shared);
    this.thread = claimThread(this.words);
    this.scratch = threadEntry(this.thread) + ThreadEntry.Scratch;
    this.kernel.bind(this.thread, this.addressMask, this.size);
    this.supervisor = new Supervisor(this, {
      reclaim: (thread, kernel) => reclaimer.reclaim({ arena: this, thread, kernel, died: true }),
      visit: (action) => this.visit(({ supervisor }) => action(supervisor)),
    });
    this.heap = new Heap(buffer, this.changeEvents(), {
      identify: () => (this.checkAttached(), this.thread),
      hasStopped: (thread) => this.supervisor.hasStopped(thread),
      repair: () => reclaimer.repair(this),
    });
    this.directory = new Directory(this.heap, this.bytes);
    known.set(id, new WeakRef(this));
    forgetting.register(this, id);
  }

  /** Makes a new shared memory, and attaches the calling thread to it. */
  static create(options: ArenaOptions = {}): Arena {
    checkOptions("arena", options, ["size"]);
    collectIfGrown();
    const shared = createMemory(checkInteger("arena", "size", options.size ?? 256 * MiB, MiB, 2048 * MiB));
    const { buffer, id } = inspectMemory(shared);
    const arena = new Arena(shared, buffer, id);
    arena.heap.format();
    if (ownNodeThread()) leaveAtExit(arena);
    return arena;
  }

  /** @internal The arena that this thread has created or attached to last, of those that it is still attached to. */
  static latest(): Arena | undefined {
    return [...known.values()].map((each) => each.deref()).findLast((each) => each !== undefined);
  }

  /** Joins an arena that another thread created. Attaching again gives the same object. */
  static attach(shared: SharedArena): Arena {
    const { buffer, id } = inspectMemory(shared);
    const attached = known.get(id)?.deref();
    if (attached) return attached;
    const arena = new Arena(shared, buffer, id);
    leaveAtExit(arena);
    return arena;
  }

  /**
   * An array for burst calls that lies in the arena, so that they need not copy it item by item. Make
   * it once and reuse it: its space comes back only when the thread detaches.
   */
  createBurst<T extends number = number>(length: number): Burst<T> {
    const burst = this.borrowBurst<T>(checkInteger("arena", "length", length, 0, MAX_BURST_LENGTH));
    this.bursts.push(burst);
    return burst;
  }

  /** Whether an object of this name exists. */
  has(name: string): boolean {
    return this.directory.has(name);
  }

  /** The name, kind and size of every object in the arena. */
  list(): ArenaEntry[] {
    return this.directory.list();
  }

  /**
   * Releases this thread's readers, writers, endpoints and caches, and gives up its slot. Free or send the
   * events that the thread holds first. A Node worker need not call this before it ends.
   */
  detach(): void {
    this.leave(false);
  }

  /** The same as `detach()`. */
  [Symbol.dispose](): void {
    this.detach();
  }

  /**
   * Reclaims what a Node worker holds when it exits, even if it is terminated in the middle of a call, and
   * then resolves to what was lost with it. Call it right after creating the worker.
   */
  supervise(worker: SupervisedWorker): Promise<Losses> {
    if (ownNodeThread() === undefined)
      throw new RingwayError("ERR_UNSUPPORTED", "arena", "supervising needs Node 20.16 or later");
    checkInteger("arena", "a running worker's threadId", worker.threadId, 1, 2 ** 31 - 3);
    return this.supervisor.supervise(worker);
  }

  /** @internal Starts a new `epoch`, and returns the kernel with the calls that need one. */
  changeEvents(): Kernel {
    this.epoch = (this.epoch + 1) & EPOCH_MASK;
    return this.kernel as Kernel;
  }

  /** @internal */
  get isAttached(): boolean {
    return this.thread !== Owner.Nobody;
  }

  /** @internal Runs `action` on this thread's present view of the arena, attaching for that long if it has none. */
  visit<T>(action: (arena: Arena) => T): T {
    const wasAttached = known.get(this.id)?.deref() !== undefined;
    const arena = Arena.attach(this.shared);
    try {
      return action(arena);
    } finally {
      if (!wasAttached) arena.detach();
    }
  }

  /** @internal A thread that is exiting may have been anywhere, and loses the events that it has in hand. */
  leave(isExiting: boolean): void {
    if (!this.isAttached) return;
    const { heap, thread } = this;
    const kernel = this.changeEvents();
    const leaver = { arena: this, thread, kernel, died: isExiting };
    if (isExiting) heap.lock.forsake();
    const isReclaimed = heap.lock.hold(() => {
      if (isExiting) reclaimer.runPhase(Phase.Resume, leaver);
      for (const each of this.held) each.abandon();
      // Its supervisor can do more, once the thread's last read or poll has ended.
      if (isExiting && this.supervisor.isSupervised()) return false;
      reclaimer.reclaim(leaver);
      for (const burst of this.bursts.splice(0)) this.returnBurst(burst);
      return true;
    });
    if (isReclaimed) vacateThread(this.words, thread);
    else noteExit(this.words, thread);
    this.thread = Owner.Nobody;
    kernel.bind(Owner.Nobody, this.addressMask, this.size);
    known.delete(this.id);
    joined.delete(this);
  }

  /** @internal For an arena that no other thread will go on with: it may go away although this thread has not detached. */
  letGo(): void {
    joined.delete(this);
  }

  /** @internal A burst that lasts until `returnBurst`. */
  borrowBurst<T extends number = number>(length: number): Burst<T> {
    return new Int32Array(this.bytes.buffer, this.heap.allocate("burst", 4 * length + 4), length) as Burst<T>;
  }

  /** @internal */
  returnBurst(burst: Int32Array): void {
    this.heap.release(burst.byteOffset);
  }

  /** @internal */
  checkAttached(): void {
    if (!this.isAttached) throw new RingwayError("ERR_INVALID_STATE", "arena", "this thread has detached");
  }
}

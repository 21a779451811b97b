import {
  instantiateKernel,
  type Kernel,
  Losses as LossFields,
  Supervision,
  ThreadEntry,
} from "../kernel/index.js";
import type { Attachment } from "./attachment.js";
import { restateClock } from "./clock.js";
import { hasSystemThreadExited, hasWorkerStopped, prepareStopCheck, type SupervisedWorker } from "./exits.js";
import { awaitEnd, urgeToEnd, WORKERS_LINGER } from "./lingering.js";
import { realTime } from "./real-time.js";
import { addSupervision, findSupervisions, removeSupervision } from "./supervisions.js";
import { entryIndex, markDead, stateFor, stateOf, THREAD_IDS, vacateThread } from "./threads.js";

/** What went with a worker. */
export interface Losses {
  /** Events that it had in hand, or had written and not flushed. They have been freed. */
  events: number;
  /** Words that it had written to a ring and not flushed or had read ahead, and records that it had claimed and not committed. */
  items: number;
}

/** What a supervisor asks of the arena that it is part of. */
export interface SupervisorHost {
  /** Takes back what a dead thread held, with a kernel that acts as that thread. */
  reclaim(thread: number, kernel: Kernel): void;
  /** Runs `action` on the supervisor of this thread's present view of the arena, attaching for that long if it has none. */
  visit<T>(action: (supervisor: Supervisor) => T): T;
}

const LOOK_INTERVAL_MS = 50;

/** One thread's part in finding the dead ones of an arena, and reclaiming them. */
export class Supervisor {
  /** The workers that this thread supervises, by their `ThreadEntry.State`. */
  readonly workers = new Map<number, { worker: SupervisedWorker; exited: Promise<Losses> }>();
  private standIn: Kernel | undefined;
  private nextLook = 0;

  constructor(
    private readonly arena: Attachment,
    private readonly host: SupervisorHost,
  ) {}

  supervise(worker: SupervisedWorker): Promise<Losses> {
    const { arena, workers } = this;
    const { words } = arena;
    const state = stateFor(worker.threadId);
    if (workers.has(state)) return workers.get(state)!.exited;
    arena.checkAttached();
    restateClock(words.buffer, arena);
    const entry = addSupervision(words, arena.thread, state);
    const exited = new Promise<Losses>((resolve, reject) => {
      const ended = (): void => {
        workers.delete(state);
        markDead(words, state);
        resolve(arena.isAttached ? this.collect(entry) : this.collectDetached(state));
      };
      worker.once("exit", () => (WORKERS_LINGER ? awaitEnd(words, state, ended, reject) : ended()));
    });
    workers.set(state, { worker, exited });
    prepareStopCheck(worker);
    return exited;
  }

  /** Whether another thread will reclaim this one once it has exited. */
  isSupervised(): boolean {
    const { words, thread } = this.arena;
    return findSupervisions(words, Supervision.State, stateOf(words, thread)).length > 0;
  }

  /** Whether a thread will never again touch the arena. Ask only after waiting for it a while: it takes a system call. */
  hasStopped(thread: number): boolean {
    const supervised = this.workers.get(stateOf(this.arena.words, thread));
    return this.isDead(thread) || (supervised !== undefined && hasWorkerStopped(supervised.worker));
  }

  /** For a thread that blocks again and again. It takes a system call for each thread, so it is spaced out. */
  lookForDead(): void {
    if (realTime.nowMs() < this.nextLook) return;
    this.nextLook = realTime.nowMs() + LOOK_INTERVAL_MS;
    this.reclaimDead();
  }

  /** Reclaims every thread that is known to have exited, whoever supervises it. */
  private reclaimDead(): void {
    const { arena } = this;
    if (THREAD_IDS.filter((thread) => this.isDead(thread)).length === 0) return;
    arena.heap.lock.hold(() => {
      for (const thread of THREAD_IDS) this.reclaimIfDead(thread);
    });
  }

  private reclaimIfDead(thread: number): void {
    const { arena } = this;
    const { words } = arena;
    if (stateOf(words, thread) >= 0) return;
    if (WORKERS_LINGER && urgeToEnd(words, -stateOf(words, thread))) return;
    // Node ends a thread's workers before that thread exits. They go first, since they use what it made.
    for (const entry of findSupervisions(words, Supervision.Supervisor, thread)) {
      const state = Atomics.load(words, (entry + Supervision.State) >> 2);
      markDead(words, state);
      for (const each of THREAD_IDS) if (stateOf(words, each) === -state) this.reclaimIfDead(each);
    }
    const kernel = (this.standIn ??= instantiateKernel(arena.shared));
    kernel.bind(thread, arena.addressMask, arena.size);
    this.host.reclaim(thread, kernel);
    vacateThread(words, thread);
  }

  private isDead(thread: number): boolean {
    const { words } = this.arena;
    const state = stateOf(words, thread);
    if (state > 0 && hasSystemThreadExited(Atomics.load(words, entryIndex(thread, ThreadEntry.SystemThread))))
      markDead(words, state);
    return stateOf(words, thread) < 0;
  }

  private collect(entry: number): Losses {
    const { heap, words, doubles } = this.arena;
    return heap.lock.hold(() => {
      this.reclaimDead();
      const read = (field: LossFields): number => doubles[(entry + Supervision.Losses + field) >> 3];
      const losses = { events: read(LossFields.Events), items: read(LossFields.Items) };
      removeSupervision(words, entry);
      return losses;
    });
  }

  /** This thread's entry went when it detached. */
  private collectDetached(state: number): Losses {
    return this.host.visit((supervisor) => {
      const { words, thread } = supervisor.arena;
      return supervisor.collect(addSupervision(words, thread, state));
    });
  }
}

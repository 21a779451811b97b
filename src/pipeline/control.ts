import { BlockKind } from "../kernel/index.js";
import { type Arena, NamedObject, until } from "../shm/index.js";

/** Only ever raised. */
export const enum RunState {
  Running = 0,
  /** Sources take in no more, and the rest drains. */
  Stopping = 1,
  Aborting = 3,
}

// prettier-ignore
const enum Layout {
  // field         type    written by
  State = 0,    // i32     anyone, by atomic or: a RunState
  Loaded = 4,   // i32     each thread, by atomic add, once its sources and stages are set up
  LinkType = 8, // i32     sources, before Loaded: 1 + a link type that one has declared, or 0
  Changed = 32, // Signal  for all of the above
  Slots = 128,  //         a Slot for each node
}

/** Written only by the node's thread, on a cache line of its own. */
// prettier-ignore
export const enum Slot {
  Received = 0, // f64
  Sent = 8,     // f64
  Freed = 16,   // f64
  Bytes = 24,   // f64  through the node's port
  Thread = 32,  // i32  the arena's id for the thread, while that is attached
  Rest = 36,    // i32  a Rest
  Size = 128,
}

/** Whether a node could do anything without another one's help. */
export const enum Rest {
  Active = 0,
  /** Finished, or asleep until another node does something. */
  Asleep,
  /** Asleep until another node frees a packet. */
  Starved,
}

/** What the threads of one run share besides packets: its state, and each node's counters. */
export class Control extends NamedObject {
  static create(arena: Arena, name: string, nodes: number): Control {
    return new Control(
      arena,
      arena.directory.create(BlockKind.PipelineControl, name, Layout.Slots + nodes * Slot.Size, () => {}),
    );
  }

  static open(arena: Arena, name: string): Control {
    return new Control(arena, arena.directory.open(BlockKind.PipelineControl, name));
  }

  get signal(): number {
    return this.address + Layout.Changed;
  }

  get state(): RunState {
    return Atomics.load(this.arena.words, (this.address + Layout.State) >> 2);
  }

  /** A cheap look at `state`, which may lag. */
  get seemsAborted(): boolean {
    return this.arena.words[(this.address + Layout.State) >> 2] === RunState.Aborting;
  }

  get linkType(): number | undefined {
    const stored = Atomics.load(this.arena.words, (this.address + Layout.LinkType) >> 2);
    return stored === 0 ? undefined : stored - 1;
  }

  set linkType(value: number | undefined) {
    if (value !== undefined)
      Atomics.store(this.arena.words, (this.address + Layout.LinkType) >> 2, value + 1);
  }

  raise(state: RunState): void {
    Atomics.or(this.arena.words, (this.address + Layout.State) >> 2, state);
    Atomics.notify(this.arena.words, (this.address + Layout.State) >> 2);
    this.arena.kernel.wake(this.signal);
  }

  /** Waits on the state itself, and not on the doorbell, which rings all the time in a busy thread. */
  async whenAtLeast(wanted: RunState, signal: AbortSignal): Promise<void> {
    const index = (this.address + Layout.State) >> 2;
    const interrupt = (): void => void Atomics.notify(this.arena.words, index);
    signal.addEventListener("abort", interrupt);
    for (let state; !signal.aborted && (state = this.state) < wanted;)
      await Atomics.waitAsync(this.arena.words, index, state).value;
    signal.removeEventListener("abort", interrupt);
    signal.throwIfAborted();
  }

  /** Reports this thread as loaded, and waits until all are, or the run aborts. */
  async meet(parties: number): Promise<void> {
    const { words, kernel } = this.arena;
    const loaded = (this.address + Layout.Loaded) >> 2;
    Atomics.add(words, loaded, 1);
    kernel.wake(this.signal);
    await until(
      this.arena,
      this.signal,
      () => Atomics.load(words, loaded) === parties || this.state === RunState.Aborting || undefined,
    );
  }

  /** The address of a node's Slot. */
  slot(node: number): number {
    return this.address + Layout.Slots + node * Slot.Size;
  }

  count(node: number, counter: Slot): number {
    return this.arena.doubles[(this.slot(node) + counter) >> 3];
  }

  read(node: number, field: Slot.Thread | Slot.Rest): number {
    return Atomics.load(this.arena.words, (this.slot(node) + field) >> 2);
  }

  write(node: number, field: Slot.Thread | Slot.Rest, value: number): void {
    Atomics.store(this.arena.words, (this.slot(node) + field) >> 2, value);
  }
}

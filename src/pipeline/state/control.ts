import { BlockKind } from "../../kernel/index.js";
import { SHARE_BYTES } from "../../pktio/index.js";
import type { PacketHandle, PacketPool } from "../../pool/index.js";
import { type Arena, type Burst, monotonicNs, NamedObject, until } from "../../shm/index.js";
import type { NodeOutline, NodePlan } from "../plan/index.js";
import { DROPS_SIZE } from "./drops.js";

/** The most packets that a node takes in at once. */
export const BURST = 256;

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
  Parties = 12, // i32     the creator, like the next three: the run's threads and its supervisor
  Nodes = 16,   // i32
  Pool = 20,    // i32     the packet pool's address
  Outline = 24, // i32     the bytes of JSON that follow the last node
  Observed = 28, // i32    observers: 1 once nodes are to time their work
  Changed = 32, // Signal  for State and Loaded
  Messages = 56, // i32    the holder of the arena's lock: the address of the pool of messages, once there is one
  Failed = 60, // i32      anyone, atomically: 1 once a node has failed in a way that lets the rest drain
  Start = 64,   // f64     each thread, before Loaded: the time
  Slots = 128,  //         a Slot for each node
}

/** Written by the node's thread, and while it has none by whoever reclaims or replaces that. */
// prettier-ignore
export const enum Slot {
  Received = 0, // f64
  Sent = 8,     // f64
  Freed = 16,   // f64
  Bytes = 24,   // f64  through the node's port
  Thread = 32,  // i32  the arena's id for the thread, while that is attached
  Rest = 36,    // i32  a Rest
  Lost = 40,    // f64  packets that went with its threads
  Beat = 48,    // i32  odd during a poll; it also changes with each timeout or message
  Ending = 52,  // i32  1 from when the stage's end() is called
  Stray = 56,   // i32  a packet from a queue, as a list of one
  Dropping = 60, // i32 the packet that is being dropped, or 0
  DropCount = 64, // i32 the index in `doubles` of the count that it goes to
  LastMarker = 68, // i32 the last batch's end that the stage has passed on, or 0
  Restartable = 72, // i32 the creator
  Restarts = 76, // i32
  BusyNs = 80,  // f64  the time of its polls that did something, since it has been observed
  BusySince = 88, // f64 when the poll under way began, or 0
  Bursts = 96,  // f64  how many it has taken in
  Backlog = 104, // i32 packets that wait for it in lanes within its thread
  Handling = 108, // i32 a Handling. It and the next three are explained in in-hand.ts.
  List = 112,   // i32
  Count = 116,  // i32
  ReceivedBefore = 120, // f64
  Unflushed = 128, // i32 packets sent that are not in Sent yet. An integer is several times as quick to count in.
  Journal = 132, // i32 a source's, once it has ended: the head of its capture's journal, or 0
  Unwritten = 136, // i32 messages that the stage has written, and that wait for room in the pool or the lanes
  OpenList = 140, // i32 the address of an async stage's list of open calls, which in-hand.ts explains
  OpenPlaces = 144, // i32 the length of that list
  Changes = 148, // i32 the caller, under the lock, in a step's first node: a block with the changes to its options, or 0
  Changed = 152, // i32 the caller, atomically: how often it has changed them
  Applied = 156, // i32 atomically: the same, as far as the stage has been told; or an Applied
  Time = 160,   //      on capture time, the StampWords of the input so far
  PackTag = 248, // i32 atomically: the tag of the record whose packs the stage takes; or 0
  Pack = 252,   // i32  the pack in hand, or 0 once the stage has freed it
  /** The burst taken in. A stage clears the items that it has handled, so the rest can go to its replacement. */
  Input = 256,
  /** All zeros, unless the pack in hand has been opened: then its messages. */
  Rows = 1280,
  Drops = 2304,
}

const SUFFIX = "/control";
/** The offset in a Slot of the stage's own counters, which are kept as its drops are. */
export const COUNTERS = Slot.Drops + DROPS_SIZE;
/** After those, a node has room for what the copies of its port have in common. They use the first copy's. */
const SHARE = COUNTERS + DROPS_SIZE;
/** Last comes the reason why the stage has refused a change to its options, which changes.ts explains. */
export const REFUSAL = SHARE + SHARE_BYTES;
export const REFUSAL_SIZE = 512;
const SLOT_SIZE = REFUSAL + REFUSAL_SIZE;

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
  static create(pool: PacketPool, pipeline: string, nodes: NodePlan[], awaitedThreads: number): Control {
    const { arena } = pool;
    const outline = nodes.map(({ index, worker, thread, inlets, step: { name, kind } }) => ({
      index,
      worker,
      thread,
      inlets,
      step: { name, kind },
    }));
    const json = Buffer.from(JSON.stringify(outline));
    const slotsEnd = Layout.Slots + nodes.length * SLOT_SIZE;
    const initialize = (control: number): void => {
      const set = (offset: number, value: number): void =>
        void (arena.words[(control + offset) >> 2] = value);
      set(Layout.Parties, awaitedThreads + 1);
      set(Layout.Nodes, nodes.length);
      set(Layout.Pool, pool.address);
      set(Layout.Outline, json.length);
      arena.bytes.set(json, control + slotsEnd);
      for (const { index, step } of nodes)
        set(Layout.Slots + index * SLOT_SIZE + Slot.Restartable, step.restart ? 1 : 0);
    };
    const [name, bytes] = [pipeline + SUFFIX, slotsEnd + json.length];
    return new Control(arena, arena.directory.create(BlockKind.PipelineControl, name, bytes, initialize));
  }

  static open(arena: Arena, name: string): Control {
    return new Control(arena, arena.directory.open(BlockKind.PipelineControl, name));
  }

  get signal(): number {
    return this.address + Layout.Changed;
  }

  get state(): RunState {
    return this.field(Layout.State);
  }

  get hasStarted(): boolean {
    return this.field(Layout.Loaded) >= this.field(Layout.Parties);
  }

  /** The time since the last thread was set up. */
  get seconds(): number {
    return (monotonicNs(this.arena) - this.arena.doubles[(this.address + Layout.Start) >> 3]) / 1e9;
  }

  /** Every node's index. */
  get nodes(): number[] {
    return Array.from({ length: this.field(Layout.Nodes) }, (_, node) => node);
  }

  /** The pipeline's name. */
  get pipeline(): string {
    return this.name.slice(0, -SUFFIX.length);
  }

  /** What a thread that did not plan the run needs to make sense of its counts. */
  get outline(): NodeOutline[] {
    const start = this.slot(this.field(Layout.Nodes));
    return JSON.parse(
      Buffer.from(this.arena.bytes.slice(start, start + this.field(Layout.Outline))).toString(),
    );
  }

  /** Reading the clock takes time, so nodes do not until somebody looks. */
  get isObserved(): boolean {
    return this.arena.words[(this.address + Layout.Observed) >> 2] !== 0;
  }

  observe(): void {
    Atomics.store(this.arena.words, (this.address + Layout.Observed) >> 2, 1);
  }

  /** The packet pool's address. */
  get pool(): number {
    return this.field(Layout.Pool);
  }

  get hasFailed(): boolean {
    return this.field(Layout.Failed) !== 0 || this.state === RunState.Aborting;
  }

  /** Lets the run drain, after which it fails. */
  failSoftly(): void {
    Atomics.store(this.arena.words, (this.address + Layout.Failed) >> 2, 1);
    this.raise(RunState.Stopping);
  }

  /** The address of the pool of messages, or 0. */
  get messages(): number {
    return this.field(Layout.Messages);
  }

  set messages(address: number) {
    Atomics.store(this.arena.words, (this.address + Layout.Messages) >> 2, address);
  }

  /** The index in `words` of `state`, for a cheap look that may lag. */
  get stateAt(): number {
    return (this.address + Layout.State) >> 2;
  }

  get linkType(): number | undefined {
    const stored = this.field(Layout.LinkType);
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

  /** Reports this thread as loaded, and waits until all are, or the run aborts. A replacement has nobody to wait for. */
  async meet(): Promise<void> {
    if (this.hasStarted) return;
    this.arena.doubles[(this.address + Layout.Start) >> 3] = monotonicNs(this.arena);
    Atomics.add(this.arena.words, (this.address + Layout.Loaded) >> 2, 1);
    this.arena.kernel.wake(this.signal);
    await until(
      this.arena,
      this.signal,
      () => this.hasStarted || this.state === RunState.Aborting || undefined,
    );
  }

  /** A stage that never ran would fail again, and the result of one that was ending cannot be made again. */
  mayRestart(node: number): boolean {
    return (
      this.read(node, Slot.Restartable) === 1 &&
      this.hasStarted &&
      this.read(node, Slot.Ending) === 0 &&
      this.state !== RunState.Aborting
    );
  }

  /** The address of a node's Slot. */
  slot(node: number): number {
    return this.address + Layout.Slots + node * SLOT_SIZE;
  }

  /** The address of a `PortShare`'s `common`. */
  share(node: NodeOutline): number {
    return this.slot(node.index - node.worker) + SHARE;
  }

  input(node: number): Burst<PacketHandle> {
    return new Int32Array(
      this.arena.words.buffer,
      this.slot(node) + Slot.Input,
      BURST,
    ) as Burst<PacketHandle>;
  }

  isBusy(node: number): boolean {
    return (this.read(node, Slot.Beat) & 1) === 1;
  }

  count(node: number, counter: Slot): number {
    return this.arena.doubles[(this.slot(node) + counter) >> 3];
  }

  read(node: number, field: Slot): number {
    return Atomics.load(this.arena.words, (this.slot(node) + field) >> 2);
  }

  write(node: number, field: Slot, value: number): void {
    Atomics.store(this.arena.words, (this.slot(node) + field) >> 2, value);
  }

  private field(field: Layout): number {
    return Atomics.load(this.arena.words, (this.address + field) >> 2);
  }
}

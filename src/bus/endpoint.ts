import {
  EndpointSlot,
  EndpointState,
  EventHeader,
  QueueHeader,
  RingHeader,
  SendStatus,
  ThreadEntry,
} from "../kernel/index.js";
import { EventView } from "../packet/index.js";
import type { MessageHandle, MessagePool } from "../pool/index.js";
import { Queue } from "../sched/index.js";
import {
  type AbortOptions,
  type Arena,
  armSignal,
  AsyncQueue,
  type Burst,
  BurstLocator,
  checkInteger,
  checkOptions,
  checkSlice,
  copyItems,
  encodeName,
  invalidArgument,
  objectAt,
  ownedEvent,
  RingwayError,
  signalOf,
  until,
  Waiter,
} from "../shm/index.js";
import { Bus } from "./bus.js";
import type { Address } from "../record/index.js";
import type { WatchHandle } from "./watches.js";

const KEPT_SEND_QUEUES = 64;

/** The settings of `Endpoint.create`. */
export interface EndpointOptions {
  /** Its `len` is the longest message that the endpoint takes. Those from other processes are allocated here. */
  pool: MessagePool;
  /** Where messages are put, and those of lookups and monitors. */
  queue: Queue;
  /** Other queues for priorities 1 to 7. What has none goes to `queue`, which is priority 0's. */
  priorities?: Readonly<Record<number, Queue>>;
  /** False leaves it unknown, and silent, until `start()`. */
  start?: boolean;
}

/**
 * A named place that sends and receives messages. Between two endpoints at one priority, messages are
 * delivered (put in the receiver's queue) in order and without gaps.
 */
export class Endpoint {
  private readonly arena: Arena;
  private readonly bursts: BurstLocator;
  private readonly waiter: Waiter;
  /** Async sends, in order, by receiver and priority: one that waits holds up no others. */
  private readonly sends = new Map<number, AsyncQueue>();
  /** Whom a blocked send is waiting for. */
  private blockedOn = 0;
  private blockedAt = 0;

  private constructor(
    readonly bus: Bus,
    readonly address: Address,
    readonly name: string,
    private readonly isNew: boolean,
  ) {
    this.arena = bus.arena;
    this.bursts = new BurstLocator(this.arena.bytes.buffer);
    this.waiter = new Waiter(this.arena, name, {
      armSignals: () => this.armForRoom(this.blockedOn, this.blockedAt),
    });
  }

  /** Names need not be unique. The endpoint ends with `destroy()`, or with the thread that creates it. */
  static create(bus: Bus, name: string, options: EndpointOptions): Endpoint {
    if (!(bus instanceof Bus)) throw invalidArgument("endpoint", "bus", "a Bus", bus);
    encodeName(name);
    checkOptions(name, options, ["pool", "queue", "priorities", "start"]);
    const { pool, queue, priorities = {}, start = true } = options;
    for (const key of Object.keys(priorities))
      checkInteger(name, "a priority", Number(key), 1, EndpointSlot.Priorities - 1);
    const queues = Array.from(
      { length: EndpointSlot.Priorities },
      (_, priority) => priorities[priority] ?? queue,
    );
    return bus.locked(() => {
      for (const part of [pool, ...queues]) {
        if (part?.arena !== bus.arena)
          throw invalidArgument(
            name,
            "its pool and queues",
            "a MessagePool and Queues of the bus's arena",
            part?.name ?? part,
          );
        part.checkAlive();
      }
      if (pool.kind !== "message")
        throw new RingwayError("ERR_WRONG_KIND", name, `needs a message pool, and ${pool.name} is none`);
      const address = bus.table.create({
        name,
        maxLength: pool.info().maxLen,
        queues: queues.map((each) => each.address),
        pool: pool.address,
      });
      if (start) bus.start(address);
      return new Endpoint(bus, address, name, true);
    });
  }

  /** Lets another thread send as an endpoint of this process. */
  static open(bus: Bus, address: Address): Endpoint {
    return bus.locked(() => {
      const { name, pool } = bus.table.describe(address);
      if (bus.table.stateOf(address) !== EndpointState.Vacant && pool !== 0)
        return new Endpoint(bus, address, name, false);
      throw new RingwayError("ERR_NOT_FOUND", bus.name, `this process has no endpoint at address ${address}`);
    });
  }

  /** Makes it known to lookups, and able to send and receive. */
  start(): void {
    this.bus.locked(() => {
      if (this.bus.table.stateOf(this.address) === EndpointState.Created) this.bus.start(this.address);
      this.checkLive();
    });
  }

  /** Fires the monitors on it, and ends its own watches. What it has received stays in its queues. */
  destroy(): void {
    this.bus.locked(() => this.bus.end(this.address));
  }

  /** Destroys the endpoint if `create` returned this, and leaves it alone if `open` did. */
  [Symbol.dispose](): void {
    if (this.isNew && this.arena.isAttached && this.bus.exists()) this.destroy();
  }

  /**
   * Gives a message away. False, and the message is still yours, if the receiver is full; a `timeoutMs` above 0
   * blocks the thread for room. Sending to an endpoint that is gone frees the message, and looks like success.
   */
  send(to: Address, message: MessageHandle, timeoutMs = 0, priority = 0): boolean {
    const { arena } = this;
    ownedEvent(arena, message, this.name);
    arena.words[arena.scratch >> 2] = message;
    return this.put(to, priority, arena.scratch, 1, timeoutMs) > 0;
  }

  /** As `send`, for as many of `messages` from `start` to `end` as fit, 64 at most. Returns how many. */
  sendBurst(
    to: Address,
    messages: Burst<MessageHandle>,
    start = 0,
    end = messages.length,
    timeoutMs = 0,
    priority = 0,
  ): number {
    checkSlice(this.name, start, end, messages.length);
    if (start === end) return 0;
    const count = Math.min(end - start, ThreadEntry.MostSent);
    const address = this.bursts.locate(messages);
    const { words, scratch } = this.arena;
    if (address === 0) copyItems(words, scratch >> 2, messages, start, count);
    return this.put(to, priority, address === 0 ? scratch : address + (start << 2), count, timeoutMs);
  }

  /** As `send`, but a message that the receiver has no room for is freed and counted. That leaves a gap. */
  sendOrDrop(to: Address, message: MessageHandle, priority = 0): boolean {
    if (this.send(to, message, 0, priority)) return true;
    this.arena.changeEvents().eventFree(message);
    this.count(EndpointSlot.Dropped, 1);
    return false;
  }

  /** As `send`, but waits without blocking the thread while the receiver is full. */
  async sendAsync(
    to: Address,
    message: MessageHandle,
    options: AbortOptions & { priority?: number } = {},
  ): Promise<void> {
    const signal = signalOf(this.name, options, "priority");
    const { priority = 0 } = options;
    const key = to * EndpointSlot.Priorities + priority;
    let sends = this.sends.get(key);
    if (!sends)
      this.sends.set(
        key,
        (sends = new AsyncQueue(this.arena, { armSignals: () => this.armForRoom(to, priority) })),
      );
    try {
      await sends.run(() => this.send(to, message, 0, priority) || undefined, signal);
    } finally {
      if (!sends.busy && this.sends.size > KEPT_SEND_QUEUES && this.sends.get(key) === sends)
        this.sends.delete(key);
    }
  }

  /** Hands `message` back, with the endpoint as its sender, as soon as one of that name has started. */
  lookup(name: string, message: MessageHandle): WatchHandle {
    encodeName(name);
    return this.watch(message, () => this.bus.watches.addLookup(this.address, name, message));
  }

  /** Hands `message` back, with the endpoint as its sender, once that is gone and all that it sent here has been delivered. */
  monitor(address: Address, message: MessageHandle): WatchHandle {
    this.checkAddress(address);
    return this.watch(message, () => this.bus.watches.addMonitor(this.address, address, message));
  }

  /** Ends a lookup or monitor. Returns its message, or `undefined` if that has been handed back already. */
  cancel(watch: WatchHandle): MessageHandle | undefined {
    return this.bus.locked(() => this.bus.watches.cancel(this.address, watch));
  }

  /** Resolves to the address of an endpoint of that name, as soon as one has started. */
  async lookupAsync(name: string, options: AbortOptions = {}): Promise<Address> {
    encodeName(name);
    return this.settle(
      this.watch(undefined, () => this.bus.watches.addLookup(this.address, name, 0)),
      options,
    );
  }

  /** Resolves when the endpoint at that address is gone. */
  async monitorAsync(address: Address, options: AbortOptions = {}): Promise<void> {
    this.checkAddress(address);
    await this.settle(
      this.watch(undefined, () => this.bus.watches.addMonitor(this.address, address, 0)),
      options,
    );
  }

  /** Messages that `sendOrDrop` dropped, and those sent to endpoints that were gone. */
  stats(): { dropped: number; toGone: number } {
    this.checkLive();
    const read = (counter: EndpointSlot): number =>
      this.arena.kernel.load64(this.bus.table.slotOf(this.address) + counter);
    return { dropped: read(EndpointSlot.Dropped), toGone: read(EndpointSlot.ToGone) };
  }

  private checkLive(): void {
    const { table } = this.bus;
    this.bus.checkAlive();
    if (table.isLive(this.address)) return;
    if (table.stateOf(this.address) === EndpointState.Created)
      throw new RingwayError("ERR_INVALID_STATE", this.name, "has not been started");
    throw new RingwayError("ERR_DESTROYED", this.name, "has been destroyed");
  }

  private checkAddress(address: number): void {
    if ((address | 0) !== address)
      throw invalidArgument(this.name, "an address", "an integer, such as lookupAsync(name) gives", address);
  }

  private checkMessage(message: number): void {
    const { kind } = new EventView(this.arena).bind(message as MessageHandle);
    if (kind !== "message")
      throw new RingwayError("ERR_WRONG_KIND", this.name, `event ${message} is a ${kind}, not a message`);
  }

  private watch(message: MessageHandle | undefined, add: () => WatchHandle): WatchHandle {
    if (message !== undefined) this.checkMessage(message);
    return this.bus.locked(() => (this.checkLive(), add()));
  }

  private async settle(watch: WatchHandle, options: AbortOptions): Promise<Address> {
    const { bus } = this;
    try {
      return await until(
        this.arena,
        bus.whileAlive(bus.table.signal),
        () => bus.locked(() => (this.checkLive(), bus.watches.result(watch))),
        signalOf(this.name, options),
      );
    } finally {
      if (bus.table.isLive(this.address)) this.cancel(watch);
    }
  }

  private count(counter: EndpointSlot, amount: number): void {
    this.arena.kernel.add64(this.bus.table.slotOf(this.address) + counter, amount);
  }

  /** @internal Whether a send at priority 0 would be taken. */
  hasRoomAt(to: Address): boolean {
    const { table } = this.bus;
    return this.bus.locked(() => {
      if (!table.isLive(to))
        return ![EndpointState.Created, EndpointState.Started].includes(table.stateOf(to));
      return objectAt<Queue>(this.arena, table.field(to, EndpointSlot.Queues), Queue).hasRoom;
    });
  }

  /** @internal The names of its queues, from priority 0's on. */
  get queueNames(): string[] {
    const { bus } = this;
    return bus.locked(() =>
      [...new Set(bus.table.describe(this.address).queues)].map((queue) =>
        this.arena.directory.nameOf(queue),
      ),
    );
  }

  /** @internal */
  armForRoom(to: number, priority: number): void {
    const { arena, bus } = this;
    bus.checkAlive();
    armSignal(arena, bus.table.signal);
    // Under the lock, since the queue of an endpoint that has just gone may be destroyed at any moment.
    bus.locked(() => {
      if (bus.table.isLive(to))
        armSignal(
          arena,
          bus.table.field(to, EndpointSlot.Queues + 4 * priority) + QueueHeader.Ring + RingHeader.Room,
        );
    });
  }

  private put(to: Address, priority: number, list: number, count: number, timeoutMs: number): number {
    this.checkAddress(to);
    if ((priority & (EndpointSlot.Priorities - 1)) !== priority)
      checkInteger(this.name, "priority", priority, 0, EndpointSlot.Priorities - 1);
    let sent = this.tryPut(to, priority, list, count);
    if (sent > 0 || timeoutMs === 0) return sent;
    this.blockedOn = to;
    this.blockedAt = priority;
    for (this.waiter.begin(timeoutMs); sent === 0 && this.waiter.pause();)
      sent = this.tryPut(to, priority, list, count);
    return sent;
  }

  private tryPut(to: Address, priority: number, list: number, count: number): number {
    this.bus.checkAlive();
    const sent = this.arena.changeEvents().busSend(this.bus.address, this.address, to, priority, list, count);
    if (sent >= 0) return sent;
    // One that has not started yet counts as full, or its first messages would be a gap.
    const state = sent === SendStatus.Gone ? this.bus.table.stateOf(to) : EndpointState.Vacant;
    if (state === EndpointState.Created || state === EndpointState.Started)
      return this.bus.table.isLive(to) ? this.tryPut(to, priority, list, count) : 0;
    return this.explain(sent, to, list, count);
  }

  private explain(status: SendStatus, to: Address, list: number, count: number): number {
    const { words, addressMask } = this.arena;
    if (status === SendStatus.Gone && this.arena.changeEvents().eventsFree(list, count) === count) {
      this.count(EndpointSlot.ToGone, count);
      return count;
    }
    this.checkLive();
    const messages = [...words.subarray(list >> 2, (list >> 2) + count)];
    for (const message of messages) this.checkMessage(message);
    if (status !== SendStatus.TooLarge)
      throw new RingwayError("ERR_NOT_OWNER", this.name, "the burst holds a message twice");
    const longest = Math.max(
      ...messages.map((message) => words[((message & addressMask) + EventHeader.Length) >> 2]),
    );
    const { name, maxLength } = this.bus.table.describe(to);
    throw new RingwayError(
      "ERR_TOO_LARGE",
      this.name,
      `${name} takes messages of up to ${maxLength} bytes, not ${longest}`,
    );
  }
}

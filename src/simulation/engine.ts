import { EventHeader, Owner } from "../kernel/index.js";
import { Packet } from "../packet/index.js";
import { isPacket, type PacketHandle, type PacketPool } from "../pool/index.js";
import { describeFailure, type Failure } from "../report/index.js";
import { type Arena, invalidArgument, nextTurn, RingwayError, setOwner } from "../shm/index.js";
import { ANY_NUMBER, type LogLine, MessageSupply, type SimulationLinkState } from "../stage/index.js";
import { Actor, type World } from "./actor.js";
import { Arrivals } from "./arrivals.js";
import { Calendar } from "./calendar.js";
import { Copier } from "./copies.js";
import type { Exchange } from "./exchange.js";
import { type Flight, Flights } from "./flights.js";
import { Instant } from "./instant.js";
import { Link, type Medium } from "./link.js";
import { checkChange } from "./link-options.js";
import { type MemoryPlan, openMessages } from "./memory.js";
import { pastTheEnd } from "./end-of-time.js";
import type { Departed, EngineOutcome, Hooks, Model } from "./model.js";

/** An inline run gives the event loop a turn after this many instants. */
const INSTANTS_PER_TURN = 16384;

/**
 * Runs the actors of one thread, instant by instant.
 *
 * Within an instant, packets come before timeouts, and go by the order in which their links were declared
 * and then by the order of sending. What an instant sends without delay forms the next, at the same time.
 * None of this depends on which thread a sender is on, which is why threads do not change the results.
 */
export class Engine implements World, Medium {
  now = ANY_NUMBER;
  readonly messages = new MessageSupply(() => openMessages(this.pool.arena, this.memory));
  private readonly arena: Arena;
  private readonly flights = new Flights();
  readonly copier: Copier;
  /** By index in the model; `undefined` for those of other threads. */
  readonly actors: (Actor | undefined)[];
  /** By the index of the link: its sending end, its far end and its receiver, where those are on this thread. */
  private readonly links: (Link | undefined)[];
  private readonly arrivals: (Arrivals | undefined)[];
  private readonly receivers: (Actor | undefined)[];
  /** By the name of the link. It is made when one is first changed. */
  private linkIndexes: Map<string, number> | undefined = undefined;
  private readonly taps: Hooks["taps"] | undefined;
  private readonly departed = new Map<number, Departed>();
  /**
   * An entry is the place of a packet in flight, or -1 minus the number of what should wake: an actor, to look at its
   * timers, or a link. Links are numbered after the actors.
   */
  private readonly calendar = new Calendar();
  private readonly instant = new Instant(this);
  private readonly packet: Packet;
  lastEventNs = ANY_NUMBER;
  private current: Actor;

  constructor(
    readonly model: Model,
    readonly pool: PacketPool,
    readonly memory: MemoryPlan,
    thread: number,
    private readonly exchange: Exchange | undefined,
    readonly log: (line: LogLine) => void,
  ) {
    this.now = this.lastEventNs = 0;
    this.arena = pool.arena;
    this.taps = model.hooks?.taps;
    this.copier = new Copier(pool.arena);
    this.packet = new Packet(pool.arena);
    const isOwn = (actor: number): boolean => model.actors[actor].thread === thread;
    const linksFrom = model.actors.map((): Link[] => []);
    this.links = model.links.map(({ from }, index) => {
      if (!isOwn(from[0])) return undefined;
      const link = new Link(this, index);
      for (const sender of from) linksFrom[sender].push(link);
      return link;
    });
    this.actors = linksFrom.map((links, index) => (isOwn(index) ? new Actor(this, index, links) : undefined));
    this.receivers = model.links.map(({ to }) => this.actors[to]);
    this.arrivals = this.receivers.map((receiver) => receiver && new Arrivals());
    this.current = this.own()[0];
  }

  send(link: Link, packet: PacketHandle, sender: Actor): void {
    const { arena } = this;
    const event = packet & arena.addressMask;
    const flight = this.flights.add(link.index, packet);
    flight.sender = sender.index;
    flight.bytes = arena.words[(event + EventHeader.Length) >> 2];
    flight.sentNs = this.now;
    flight.earlyNs = sender.events.earlyNs;
    setOwner(arena, event, arena.thread | Owner.Sent);
    link.send(flight);
  }

  carry(flight: Flight): void {
    if (this.exchange === undefined || this.receivers[flight.link])
      return this.calendar.add(flight.arrivalNs, flight.place);
    const { actors, links } = this.model;
    this.exchange.send(actors[links[flight.link].to].thread, flight);
    this.flights.remove(flight);
  }

  discard(flight: Flight, reason: string): void {
    this.actors[flight.sender]!.drop(this.land(flight), reason);
  }

  wakeLink(link: number, timeNs: number): void {
    this.calendar.add(Math.min(timeNs, Number.MAX_SAFE_INTEGER), -1 - this.actors.length - link);
  }

  withIp<T>({ packet: handle }: Flight, use: (packet: Packet) => T): T | undefined {
    if (!isPacket(this.arena, handle)) return undefined;
    this.setOwner(handle, 0);
    const packet = this.packet.bind(handle);
    const result = packet.ipVersion === 0 ? undefined : use(packet);
    this.setOwner(handle, Owner.Sent);
    return result;
  }

  markOf(flight: Flight): number {
    return this.fieldOf(flight.packet, EventHeader.Mark);
  }

  readonly changeLink = (name: string, change: SimulationLinkState): void => {
    const { links, actors } = this.model;
    const index = (this.linkIndexes ??= new Map(links.map((link, at) => [link.name, at]))).get(name);
    if (index === undefined)
      throw invalidArgument(
        "simulation",
        "a link's name",
        `that of a link, such as ${links[0]?.name ?? "a>b"}`,
        name,
      );
    const { from, traits } = links[index];
    checkChange(name, change, traits);
    const link = this.links[index];
    if (link === undefined) {
      const reason = `only a stage on the thread of its sender, ${actors[from[0]].name}, can change it`;
      throw new RingwayError("ERR_NOT_OWNER", name, reason);
    }
    const leastNs = this.receivers[index] ? 0 : this.exchange!.lookAheadNs;
    if (change.delayNs !== undefined && change.delayNs < leastNs)
      throw invalidArgument(
        name,
        "delayNs",
        `the look-ahead (${leastNs}) or more between two threads`,
        change.delayNs,
      );
    link.change(change);
  };

  /** After a failure, other threads are left waiting for this one, and must be terminated. */
  async run(signal?: AbortSignal): Promise<EngineOutcome> {
    let failure: Failure | undefined;
    const guard = (action: () => Promise<void>): Promise<unknown> =>
      action().catch((error: unknown) => (failure ??= describeFailure(this.current.plan, error)));
    await guard(async () => {
      await this.forEach(async (actor) => (await actor.open(), this.scheduleWake(actor)));
      if (this.exchange) this.runInWindows(this.exchange);
      else if (this.model.hooks) await this.model.hooks.fly();
      else while (this.runUpTo(this.model.untilNs, INSTANTS_PER_TURN) && !signal?.aborted) await nextTurn();
      if (signal?.aborted) return;
      this.now = this.model.untilNs < Infinity ? this.model.untilNs : this.lastEventNs;
      await this.forEach((actor) => actor.end());
      this.closeLinks();
      this.exchange?.meet(Infinity, 0, this.flights, this.expect);
    });
    await guard(async () => this.closeLinks());
    this.dropInFlight();
    for (const actor of this.own()) await guard(() => (this.current = actor).close());
    const arrived: EngineOutcome["arrived"] = new Map();
    this.arrivals.forEach(
      (end, link) => end && arrived.set(link, { ...end.summarize(), stranded: end.stranded }),
    );
    const actors = this.own().map((actor) => actor.outcome);
    return { actors, departed: this.departed, arrived, timeNs: this.now, failure };
  }

  private own(): Actor[] {
    return this.actors.filter((actor) => actor !== undefined);
  }

  private async forEach(action: (actor: Actor) => Promise<void>): Promise<void> {
    for (const actor of this.own()) await action((this.current = actor));
  }

  private readonly expect = (flight: Flight): void => this.calendar.add(flight.arrivalNs, flight.place);

  private fieldOf(packet: number, field: EventHeader): number {
    const { words, addressMask } = this.arena;
    return words[((packet & addressMask) + field) >> 2];
  }

  private setOwner(packet: PacketHandle, flags: number): void {
    const { arena } = this;
    setOwner(arena, packet & arena.addressMask, arena.thread | flags);
  }

  /** Makes a packet in flight this thread's. */
  private land(flight: Flight): PacketHandle {
    this.flights.remove(flight);
    this.setOwner(flight.packet, 0);
    return flight.packet;
  }

  private scheduleWake(actor: Actor): void {
    const time = Math.max(actor.events.nextDeadlineNs, this.now);
    if (time >= actor.wakeAt || time > this.model.untilNs) return;
    if (time > Number.MAX_SAFE_INTEGER) throw pastTheEnd(actor.plan.name, "a timer would expire");
    this.calendar.add((actor.wakeAt = time), -1 - actor.index);
  }

  /** Nothing that another thread does from the earliest pending time on can arrive within the look-ahead. */
  private runInWindows(exchange: Exchange): void {
    for (;;) {
      const start = exchange.meet(this.calendar.next, this.lastEventNs, this.flights, this.expect);
      if (start === Infinity || start > this.model.untilNs) break;
      const limitNs = Math.min(start + exchange.lookAheadNs - 1, this.model.untilNs);
      while (this.runUpTo(limitNs, INSTANTS_PER_TURN)) exchange.noteReached(this.now);
    }
    this.lastEventNs = exchange.lastEventNs;
  }

  /** True if it stopped for the number of instants. */
  runUpTo(limitNs: number, instants: number): boolean {
    const { calendar, instant } = this;
    for (; instants > 0 && instant.fill(calendar, limitNs); instants--) {
      this.now = calendar.now;
      for (let entry; (entry = instant.take()) !== undefined;) this.happen(entry);
    }
    return instants === 0;
  }

  rankOf(entry: number): number {
    return entry >= 0 ? this.flights.all[entry].link : this.links.length - entry;
  }

  private happen(entry: number): void {
    if (entry >= 0) this.arrive(this.flights.all[entry]);
    else if (-1 - entry < this.actors.length) this.wake(this.actors[-1 - entry]!);
    else this.links[-1 - entry - this.actors.length]!.wake();
  }

  private arrive(flight: Flight): void {
    const { now } = this;
    const { link } = flight;
    const actor = (this.current = this.receivers[link]!);
    this.links[link]?.catchUp();
    this.arrivals[link]!.add(now - flight.sentNs, this.fieldOf(flight.packet, EventHeader.Length));
    this.lastEventNs = now;
    actor.events.earlyNs = flight.earlyNs;
    const packet = this.land(flight);
    if (this.taps !== undefined) this.taps[link]?.(packet);
    actor.receive(packet);
    if (actor.events.isInUse === true) this.scheduleWake(actor);
  }

  private wake(actor: Actor): void {
    if (actor.wakeAt !== this.now) return;
    const before = actor.handled;
    this.current = actor;
    actor.wakeAt = Infinity;
    actor.expireTimers();
    if (actor.handled > before) this.lastEventNs = this.now;
    this.scheduleWake(actor);
  }

  private closeLinks(): void {
    for (const link of this.links)
      if (link && !this.departed.has(link.index)) this.departed.set(link.index, link.close());
  }

  private dropInFlight(): void {
    const { instant } = this;
    do {
      for (let entry; (entry = instant.take()) !== undefined;) {
        if (entry < 0) continue;
        const flight = this.flights.all[entry];
        this.arrivals[flight.link]!.stranded++;
        this.receivers[flight.link]!.drop(this.land(flight), "in flight");
      }
    } while (instant.fill(this.calendar, Infinity));
  }
}

import { EventHeader, Owner } from "../kernel/index.js";
import { Packet } from "../packet/index.js";
import { isPacket, type PacketHandle, type PacketPool } from "../pool/index.js";
import { describeFailure, type Failure } from "../report/index.js";
import { nextTurn, setOwner } from "../shm/index.js";
import { type LogLine, MessageSupply } from "../stage/index.js";
import { Agenda } from "../timer/index.js";
import { Actor, type World } from "./actor.js";
import { Arrivals } from "./arrivals.js";
import { Copier } from "./copies.js";
import type { Exchange } from "./exchange.js";
import { Flights } from "./flights.js";
import { Instant } from "./instant.js";
import { Link, type Medium } from "./link.js";
import { type MemoryPlan, openMessages } from "./memory.js";
import { pastTheEnd } from "./end-of-time.js";
import type { Departed, EngineOutcome, Model } from "./model.js";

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
  now = 0;
  readonly messages = new MessageSupply(() => openMessages(this.pool.arena, this.memory));
  readonly flights = new Flights();
  readonly copier: Copier;
  /** By index in the model; `undefined` for those of other threads. */
  readonly actors: (Actor | undefined)[];
  /** By the index of the link: its sending end, its far end and its receiver, where those are on this thread. */
  private readonly links: (Link | undefined)[];
  private readonly arrivals: (Arrivals | undefined)[];
  private readonly receivers: (Actor | undefined)[];
  private readonly departed = new Map<number, Departed>();
  /**
   * An entry is the place of a packet in flight, or -1 minus the number of what should wake: an actor, to look at its
   * timers, or a link. Links are numbered after the actors.
   */
  private readonly agenda = new Agenda();
  private readonly instant = new Instant();
  private readonly packet: Packet;
  lastEventNs = 0;
  private current: Actor;

  constructor(
    readonly model: Model,
    readonly pool: PacketPool,
    readonly memory: MemoryPlan,
    thread: number,
    private readonly exchange: Exchange | undefined,
    readonly log: (line: LogLine) => void,
  ) {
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
    const { flights } = this;
    const place = flights.add(link.index, packet);
    flights.senders[place] = sender.index;
    flights.bytes[place] = this.fieldOf(packet, EventHeader.Length);
    flights.sentNs[place] = this.now;
    flights.earlyNs[place] = sender.earlyNs;
    this.setOwner(packet, Owner.Sent);
    link.send(place);
  }

  carry(place: number): void {
    const { flights, model } = this;
    const link = flights.links[place];
    if (this.receivers[link]) return this.expect(place);
    this.exchange!.send(model.actors[model.links[link].to].thread, flights, place);
    flights.remove(place);
  }

  discard(place: number, reason: string): void {
    this.actors[this.flights.senders[place]]!.drop(this.land(place), reason);
  }

  wakeLink(link: number, timeNs: number): void {
    this.schedule(timeNs, -1 - this.actors.length - link);
  }

  withIp<T>(place: number, use: (packet: Packet) => T): T | undefined {
    const handle = this.flights.packets[place] as PacketHandle;
    if (!isPacket(this.pool.arena, handle)) return undefined;
    this.setOwner(handle, 0);
    const packet = this.packet.bind(handle);
    const result = packet.ipVersion === 0 ? undefined : use(packet);
    this.setOwner(handle, Owner.Sent);
    return result;
  }

  markOf(place: number): number {
    return this.fieldOf(this.flights.packets[place], EventHeader.Mark);
  }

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

  private readonly expect = (place: number): void => this.schedule(this.flights.arrivalNs[place], place);

  /** When stages end, `now` has gone back to the last event, and the agenda may be past that. */
  private schedule(timeNs: number, entry: number): void {
    this.agenda.add(Math.max(timeNs, this.agenda.now), entry);
  }

  private fieldOf(packet: number, field: EventHeader): number {
    const { words, addressMask } = this.pool.arena;
    return words[((packet & addressMask) + field) >> 2];
  }

  private setOwner(packet: PacketHandle, flags: number): void {
    const { arena } = this.pool;
    setOwner(arena, packet & arena.addressMask, arena.thread | flags);
  }

  /** Makes a packet in flight this thread's. */
  private land(place: number): PacketHandle {
    const packet = this.flights.remove(place);
    this.setOwner(packet, 0);
    return packet;
  }

  private scheduleWake(actor: Actor): void {
    const time = Math.max(actor.nextDeadlineNs, this.now);
    if (time >= actor.wakeAt || time > this.model.untilNs) return;
    if (time > Number.MAX_SAFE_INTEGER) throw pastTheEnd(actor.plan.name, "a timer would expire");
    this.agenda.add((actor.wakeAt = time), -1 - actor.index);
  }

  /** Nothing that another thread does from the earliest pending time on can arrive within the look-ahead. */
  private runInWindows(exchange: Exchange): void {
    for (;;) {
      const start = exchange.meet(this.agenda.next, this.lastEventNs, this.flights, this.expect);
      if (start === Infinity || start > this.model.untilNs) break;
      const limitNs = Math.min(start + exchange.lookAheadNs - 1, this.model.untilNs);
      while (this.runUpTo(limitNs, INSTANTS_PER_TURN)) exchange.noteReached(this.now);
    }
    this.lastEventNs = exchange.lastEventNs;
  }

  /** True if it stopped for the number of instants. */
  runUpTo(limitNs: number, instants: number): boolean {
    const { agenda, instant } = this;
    for (let entry; instants > 0 && (entry = agenda.take(limitNs)) !== undefined; instants--) {
      this.now = agenda.now;
      let other = agenda.take(this.now);
      if (other === undefined) {
        this.happen(entry);
        continue;
      }
      instant.add(entry, this.rankOf(entry));
      for (; other !== undefined; other = agenda.take(this.now)) instant.add(other, this.rankOf(other));
      instant.sort();
      while ((other = instant.take()) !== undefined) this.happen(other);
    }
    return instants === 0;
  }

  private rankOf(entry: number): number {
    return entry >= 0 ? this.flights.links[entry] : this.links.length - entry;
  }

  private happen(entry: number): void {
    if (entry >= 0) this.arrive(entry);
    else if (-1 - entry < this.actors.length) this.wake(this.actors[-1 - entry]!);
    else this.links[-1 - entry - this.actors.length]!.wake();
  }

  private arrive(place: number): void {
    const { flights, now } = this;
    const link = flights.links[place];
    const actor = (this.current = this.receivers[link]!);
    const packet = this.land(place);
    this.arrivals[link]!.add(now - flights.sentNs[place], this.fieldOf(packet, EventHeader.Length));
    this.lastEventNs = now;
    actor.earlyNs = flights.earlyNs[place];
    this.model.hooks?.taps[link]?.(packet);
    actor.receive(packet);
    this.scheduleWake(actor);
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
    for (let entry; (entry = this.instant.take() ?? this.agenda.take()) !== undefined;) {
      if (entry < 0) continue;
      const link = this.flights.links[entry];
      this.arrivals[link]!.stranded++;
      this.receivers[link]!.drop(this.land(entry), "in flight");
    }
  }
}

// The sending end of a link: its queue, its transmitter and its losses.
import { Ecn, type Packet } from "../packet/index.js";
import { roundUpNs, seededRandom } from "../stage/index.js";
import { CoDel } from "./codel.js";
import type { Flights } from "./flights.js";
import { leastDelayOf, type LinkTraits } from "./link-options.js";
import { pastTheEnd } from "./end-of-time.js";
import type { Departed, LinkPlan, Model } from "./model.js";
import { Fifo, type LinkQueue, PriorityQueue, RoundRobinQueue } from "./queues.js";

/** What a link gets from the engine that runs it. Events are named by their places in `flights`. */
export interface Medium {
  readonly model: Model;
  readonly flights: Flights;
  readonly now: number;
  /** Takes an event that is to arrive at its `arrivalNs`. */
  carry(place: number): void;
  /** Frees an event, as a drop of its sender. */
  discard(place: number, reason: string): void;
  /** Calls the link's `wake` at a time. */
  wakeLink(link: number, timeNs: number): void;
  /** Lends a view of an event to a function, if it is an IP packet. */
  withIp<T>(place: number, use: (packet: Packet) => T): T | undefined;
  markOf(place: number): number;
}

const dscpOf = (packet: Packet): number => packet.dscp;
const flowOf = (packet: Packet): number => packet.flowHash | 0;

function markCongestion(packet: Packet): boolean {
  if (packet.ecn === Ecn.NotEct || !packet.unshare()) return false;
  packet.ecn = Ecn.Ce;
  return true;
}

/**
 * A link has no event for the end of each packet. It works out what it has sent when it is next given a packet, or else
 * when the first of those is about to arrive. Nothing can have joined the queue in between, so the outcome is the same.
 * At one instant, a packet that leaves the queue makes room for one that comes.
 */
export class Link {
  private readonly plan: LinkPlan;
  private readonly traits: LinkTraits;
  private readonly flights: Flights;
  /** Made when a packet first has to wait. */
  private queue: LinkQueue | undefined;
  private readonly codel: CoDel | undefined;
  /** A link has random numbers of its own, so that changing it does not change what a stage draws. */
  private random: (() => number) | undefined;
  private waiting = 0;
  private waitingBytes = 0;

  private bitsPerSecond: number;
  private delayNs: number;
  private loss: number;
  private isUp = true;
  private hasLostLast: boolean | undefined;
  private changesMade = 0;
  private nextChangeNs: number;

  /** When the transmitter began its latest packet, when it is done with it, and by how much that is rounded up. */
  private startNs = 0;
  private freeNs = 0;
  private freeEarlyNs = 0;
  /** How long after `freeNs` it can wake, and still be in time. Another thread must hear of a packet at once. */
  private readonly slackNs: number;
  private willWake = false;

  private sent = 0;
  private marked = 0;
  private busyNs = 0;
  /** The sum of all waits, which is also the queue's length summed over time. */
  private waitedNs = 0;
  private mostWaiting = 0;
  private mostWaitingBytes = 0;
  private readonly drops: Record<string, number> = {};

  constructor(
    private readonly medium: Medium,
    readonly index: number,
  ) {
    const { actors, links } = medium.model;
    const { from, to, traits } = (this.plan = links[index]);
    this.traits = traits;
    this.flights = medium.flights;
    this.codel = traits.queue === "codel" ? new CoDel(traits.targetNs, traits.intervalNs) : undefined;
    this.bitsPerSecond = traits.bitsPerSecond;
    this.delayNs = traits.delayNs;
    this.loss = traits.loss;
    this.nextChangeNs = traits.changes[0]?.atNs ?? Infinity;
    this.slackNs = actors[from[0]].thread === actors[to].thread ? Math.max(0, leastDelayOf(traits) - 1) : 0;
  }

  /** Takes an event that is sent now. */
  send(place: number): void {
    const { now } = this.medium;
    this.sent++;
    if (this.waiting > 0) this.sendWaiting();
    if (this.nextChangeNs <= now) this.changeUpTo(now);
    if (!this.isUp) this.drop(place, "link down");
    else if (this.freeNs <= now) this.transmit(place);
    else this.enqueue(place);
  }

  wake(): void {
    this.willWake = false;
    this.sendWaiting();
    this.askToWake();
  }

  /** Ends the run. What still waits goes to the receiver as never arriving, and is counted there. */
  close(): Departed {
    const { medium, flights } = this;
    const { now } = medium;
    this.sendWaiting();
    this.changeUpTo(now);
    while (this.waiting > 0) {
      const place = this.dequeue(now);
      flights.arrivalNs[place] = Number.MAX_SAFE_INTEGER;
      medium.carry(place);
    }
    // Packets that were then lost may have been sent after the last event of any stage.
    const spanNs = Math.max(now, this.startNs);
    const busyNs = this.busyNs - Math.max(0, this.freeNs - this.freeEarlyNs - spanNs);
    return {
      sent: this.sent,
      drops: this.drops,
      marked: this.marked,
      utilization: spanNs && Math.min(1, busyNs / spanNs),
      queue: {
        meanPackets: spanNs && this.waitedNs / spanNs,
        maxPackets: this.mostWaiting,
        maxBytes: this.mostWaitingBytes,
      },
    };
  }

  private enqueue(place: number): void {
    const { flights, traits } = this;
    if (flights.bytes[place] > traits.queueBytes) return this.drop(place, "queue full");
    const queue = (this.queue ??= this.createQueue());
    queue.push(place);
    this.waiting++;
    this.waitingBytes += flights.bytes[place];
    while (this.waiting > traits.queuePackets || this.waitingBytes > traits.queueBytes)
      this.drop(this.noteLeft(queue.evict(), this.medium.now), "queue full");
    if (this.waiting > this.mostWaiting) this.mostWaiting = this.waiting;
    if (this.waitingBytes > this.mostWaitingBytes) this.mostWaitingBytes = this.waitingBytes;
    this.askToWake();
  }

  private dequeue(timeNs: number): number {
    return this.noteLeft(this.queue!.shift(), timeNs);
  }

  private noteLeft(place: number, timeNs: number): number {
    this.waiting--;
    this.waitingBytes -= this.flights.bytes[place];
    this.waitedNs += timeNs - this.flights.sentNs[place];
    return place;
  }

  private askToWake(): void {
    if (this.willWake || this.waiting === 0) return;
    this.willWake = true;
    this.medium.wakeLink(this.index, this.freeNs + this.slackNs);
  }

  /** Sends all whose turn has come by now. */
  private sendWaiting(): void {
    while (this.waiting > 0 && this.freeNs <= this.medium.now) {
      if (this.nextChangeNs <= this.freeNs) {
        this.changeUpTo(this.freeNs);
        continue;
      }
      const place = this.dequeue(this.freeNs);
      if (this.codel === undefined || this.passes(this.codel, place)) this.transmit(place);
      else this.drop(place, "codel");
    }
  }

  private passes(codel: CoDel, place: number): boolean {
    const { sentNs, bytes } = this.flights;
    if (!codel.picks(this.freeNs, this.freeNs - sentNs[place], bytes[place], this.waitingBytes)) return true;
    if (!this.traits.ecn || !this.medium.withIp(place, markCongestion)) return false;
    this.marked++;
    return true;
  }

  /** Starts an event when it was sent or when the one before it ended, whichever is later to a fraction of a nanosecond. */
  private transmit(place: number): void {
    const { flights, traits } = this;
    const sentNs = flights.sentNs[place];
    let endNs = Math.max(sentNs, this.freeNs);
    if (this.bitsPerSecond < Infinity) {
      const takesNs = ((flights.bytes[place] + traits.overheadBytes) * 8e9) / this.bitsPerSecond;
      const earlyNs = Math.min(
        endNs - sentNs + flights.earlyNs[place],
        endNs - this.freeNs + this.freeEarlyNs,
      );
      const wholeNs = roundUpNs(takesNs - earlyNs);
      this.startNs = endNs;
      this.freeNs = endNs += wholeNs;
      this.freeEarlyNs = flights.earlyNs[place] = wholeNs - (takesNs - earlyNs);
      this.busyNs += takesNs;
    }
    if (this.loss > 0 && this.loses()) return this.drop(place, "link loss");
    const jitterNs = traits.jitterNs > 0 ? Math.floor(this.draw() * (traits.jitterNs + 1)) : 0;
    flights.arrivalNs[place] = endNs + this.delayNs + jitterNs;
    if (flights.arrivalNs[place] > Number.MAX_SAFE_INTEGER) this.refuseLate(place);
    this.medium.carry(place);
  }

  private refuseLate(place: number): never {
    this.drop(place, "aborted");
    throw pastTheEnd(this.plan.name, "a packet would arrive");
  }

  /** Bursts follow Gilbert's model: a chain of two states, of which one loses every packet and the other none. */
  private loses(): boolean {
    const { loss, hasLostLast } = this;
    const { lossBurst } = this.traits;
    let chance = loss;
    if (lossBurst > 0 && loss < 1 && hasLostLast !== undefined)
      chance = hasLostLast ? 1 - 1 / lossBurst : loss / (lossBurst * (1 - loss));
    return (this.hasLostLast = this.draw() < chance);
  }

  private draw(): number {
    return (this.random ??= seededRandom(this.medium.model.seed, this.plan.stream))();
  }

  private changeUpTo(timeNs: number): void {
    const { changes } = this.traits;
    while (this.nextChangeNs <= timeNs) {
      const change = changes[this.changesMade++];
      this.nextChangeNs = changes[this.changesMade]?.atNs ?? Infinity;
      this.bitsPerSecond = change.bitsPerSecond ?? this.bitsPerSecond;
      this.delayNs = change.delayNs ?? this.delayNs;
      this.loss = change.loss ?? this.loss;
      this.isUp = change.up ?? this.isUp;
      while (!this.isUp && this.waiting > 0) this.drop(this.dequeue(change.atNs), "link down");
    }
  }

  private drop(place: number, reason: string): void {
    this.drops[reason] = (this.drops[reason] ?? 0) + 1;
    this.medium.discard(place, reason);
  }

  private createQueue(): LinkQueue {
    const { flights, traits } = this;
    if (traits.queue === "priority") return new PriorityQueue(flights, this.classifier());
    if (traits.queue !== "drr") return new Fifo(flights);
    return new RoundRobinQueue(flights, this.classifier(), traits.quantumBytes, traits.overheadBytes);
  }

  private classifier(): (place: number) => number {
    const { medium, flights } = this;
    const { classBy } = this.traits;
    if (classBy === "mark") return (place) => medium.markOf(place);
    if (classBy === "sender") {
      // The first sender has the highest class.
      const classes = new Map(this.plan.from.map((sender, position) => [sender, ~position]));
      return (place) => classes.get(flights.senders[place])!;
    }
    const read = classBy === "dscp" ? dscpOf : flowOf;
    return (place) => medium.withIp(place, read) ?? medium.markOf(place);
  }
}

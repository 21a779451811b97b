// The sending end of a link: its queue, its transmitter and its losses.
import { Ecn, type Packet } from "../packet/index.js";
import { ANY_NUMBER, roundUpNs, seededRandom, type SimulationLinkState } from "../stage/index.js";
import { CoDel } from "./codel.js";
import type { Flight } from "./flights.js";
import { leastDelayOf, type LinkTraits } from "./link-options.js";
import { pastTheEnd } from "./end-of-time.js";
import type { Departed, LinkPlan, Model } from "./model.js";
import { Fifo, type LinkQueue, PriorityQueue, RoundRobinQueue } from "./queues.js";

/** What a link gets from the engine that runs it. */
export interface Medium {
  readonly model: Model;
  readonly now: number;
  /** Takes an event that is to arrive at its `arrivalNs`. */
  carry(flight: Flight): void;
  /** Frees an event, as a drop of its sender. */
  discard(flight: Flight, reason: string): void;
  /** Calls the link's `wake` at a time. */
  wakeLink(link: number, timeNs: number): void;
  /** Lends a view of an event to a function, if it is an IP packet. */
  withIp<T>(flight: Flight, use: (packet: Packet) => T): T | undefined;
  markOf(flight: Flight): number;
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
 *
 * The arrival of the packet before usually comes at just the right time for that, so a hop takes one entry in the calendar.
 * Otherwise the link asks to be woken.
 *
 * Flags on the path of every packet are compared with `true`, since V8 tests a bare one as if it might be any object.
 */
export class Link {
  // What every packet needs comes first, so that it shares cache lines. That is why some traits are copied here.
  private readonly medium: Medium;
  readonly index: number;
  private sent = 0;
  /** Made when a packet first has to wait. */
  private queue: LinkQueue | undefined = undefined;
  private waiting = 0;
  private waitingBytes = 0;
  private mostWaiting = 0;
  private mostWaitingBytes = 0;

  private bitsPerSecond = ANY_NUMBER;
  private delayNs = ANY_NUMBER;
  private readonly overheadBytes: number;
  /** Whether it has a state that can change, losses, jitter or CoDel. A link without is spared all questions about them. */
  private isEventful: boolean;

  /** When the transmitter began its latest packet, when it is done with it, and by how much that is rounded up. */
  private startNs = ANY_NUMBER;
  private freeNs = ANY_NUMBER;
  private freeEarlyNs = ANY_NUMBER;
  private busyNs = ANY_NUMBER;
  /** The sum of all waits, which is also the queue's length summed over time. */
  private waitedNs = ANY_NUMBER;

  /**
   * On an uneventful link with both ends on this thread, the arrival of each packet is in time to start the next, provided
   * that the next takes a whole nanosecond. So the link needs no waking until it queues one below `shortestBytes`.
   */
  private needsWaking: boolean;
  private readonly shortestBytes: number;
  /** How long after `freeNs` it can wake, and still be in time. Another thread must hear of a packet at once. */
  private slackNs: number;
  /** The earliest time at which it has asked to be woken, or `Infinity`. */
  private wakeNs = Infinity;

  private readonly plan: LinkPlan;
  private readonly traits: LinkTraits;
  private readonly codel: CoDel | undefined;
  /** A link has random numbers of its own, so that changing it does not change what a stage draws. */
  private random: (() => number) | undefined = undefined;
  private loss = ANY_NUMBER;
  private isUp = true;
  private hasLostLast: boolean | undefined = undefined;
  private changesMade = 0;
  private nextChangeNs = ANY_NUMBER;
  private marked = 0;
  private readonly drops: Record<string, number> = {};

  constructor(medium: Medium, index: number) {
    const { actors, links } = medium.model;
    const { from, to, traits } = (this.plan = links[index]);
    const isLocal = actors[from[0]].thread === actors[to].thread;
    this.medium = medium;
    this.index = index;
    this.traits = traits;
    this.codel = traits.queue === "codel" ? new CoDel(traits.targetNs, traits.intervalNs) : undefined;
    this.bitsPerSecond = traits.bitsPerSecond;
    this.delayNs = traits.delayNs;
    this.overheadBytes = traits.overheadBytes;
    this.loss = traits.loss;
    this.nextChangeNs = traits.changes[0]?.atNs ?? Infinity;
    this.startNs = this.freeNs = this.freeEarlyNs = this.busyNs = this.waitedNs = 0;
    this.isEventful =
      traits.changes.length > 0 || traits.loss > 0 || traits.jitterNs > 0 || this.codel !== undefined;
    this.needsWaking = this.isEventful || !isLocal;
    this.shortestBytes =
      (Math.ceil(Math.min((2 * traits.bitsPerSecond) / 8e9, 2 ** 29)) - traits.overheadBytes) | 0;
    this.slackNs = isLocal ? Math.max(0, leastDelayOf(traits) - 1) : 0;
  }

  /** Takes an event that is sent now. */
  send(flight: Flight): void {
    const { now } = this.medium;
    this.sent++;
    if (this.waiting > 0 && this.freeNs <= now) this.sendWaiting();
    if (this.isEventful === true && !this.isUpAt(now)) this.drop(flight, "link down");
    else if (this.freeNs <= now) this.transmit(flight);
    else this.enqueue(flight);
  }

  /** For the time that it has asked for. */
  wake(): void {
    if (this.wakeNs <= this.medium.now) this.wakeNs = Infinity;
    this.catchUp();
  }

  /** For each arrival of one of its packets on this thread. */
  catchUp(): void {
    if (this.waiting === 0) return;
    if (this.freeNs <= this.medium.now) this.sendWaiting();
    if (this.needsWaking === true) this.askToWake();
  }

  /** Changes the link from now on. A packet whose turn comes at this very instant has been started as before. */
  change(state: SimulationLinkState): void {
    const { now } = this.medium;
    this.sendWaiting();
    this.changeUpTo(now);
    this.apply(state, now);
    this.slackNs = Math.min(this.slackNs, Math.max(0, this.delayNs - 1));
    this.isEventful = this.needsWaking = true;
    this.askToWake();
  }

  /** Ends the run. What still waits goes to the receiver as never arriving, and is counted there. */
  close(): Departed {
    const { medium } = this;
    const { now } = medium;
    this.sendWaiting();
    this.changeUpTo(now);
    while (this.waiting > 0) {
      const flight = this.dequeue(now);
      flight.arrivalNs = Number.MAX_SAFE_INTEGER;
      medium.carry(flight);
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

  private enqueue(flight: Flight): void {
    const { bytes } = flight;
    const waiting = this.waiting + 1;
    const waitingBytes = this.waitingBytes + bytes;
    // A queue that is no longer than it has been is within its limits.
    if (waiting > this.mostWaiting || waitingBytes > this.mostWaitingBytes) {
      this.enqueueNearLimits(flight);
    } else {
      this.queue!.push(flight);
      this.waiting = waiting;
      this.waitingBytes = waitingBytes;
    }
    if (bytes < this.shortestBytes) this.needsWaking = true;
    if (this.needsWaking === true) this.askToWake();
  }

  private enqueueNearLimits(flight: Flight): void {
    const { queuePackets, queueBytes } = this.traits;
    if (flight.bytes > queueBytes) return this.drop(flight, "queue full");
    const queue = (this.queue ??= this.createQueue());
    queue.push(flight);
    this.waiting++;
    this.waitingBytes += flight.bytes;
    while (this.waiting > queuePackets || this.waitingBytes > queueBytes)
      this.drop(this.noteLeft(queue.evict(), this.medium.now), "queue full");
    if (this.waiting > this.mostWaiting) this.mostWaiting = this.waiting;
    if (this.waitingBytes > this.mostWaitingBytes) this.mostWaitingBytes = this.waitingBytes;
  }

  private dequeue(timeNs: number): Flight {
    return this.noteLeft(this.queue!.shift(), timeNs);
  }

  private noteLeft(flight: Flight, timeNs: number): Flight {
    this.waiting--;
    this.waitingBytes -= flight.bytes;
    this.waitedNs += timeNs - flight.sentNs;
    return flight;
  }

  private askToWake(): void {
    const latestNs = this.freeNs + this.slackNs;
    if (this.waiting === 0 || this.wakeNs <= latestNs) return;
    this.wakeNs = latestNs;
    this.medium.wakeLink(this.index, latestNs);
  }

  /** Sends all whose turn has come by now. */
  private sendWaiting(): void {
    while (this.waiting > 0 && this.freeNs <= this.medium.now) {
      if (this.isEventful === true) this.sendOrChange();
      else this.transmit(this.dequeue(this.freeNs));
    }
  }

  private sendOrChange(): void {
    if (this.nextChangeNs <= this.freeNs) return this.changeUpTo(this.freeNs);
    const flight = this.dequeue(this.freeNs);
    if (this.codel === undefined || this.passes(this.codel, flight)) this.transmit(flight);
    else this.drop(flight, "codel");
  }

  private passes(codel: CoDel, flight: Flight): boolean {
    if (!codel.picks(this.freeNs, this.freeNs - flight.sentNs, flight.bytes, this.waitingBytes)) return true;
    if (!this.traits.ecn || !this.medium.withIp(flight, markCongestion)) return false;
    this.marked++;
    return true;
  }

  /** Starts an event when it was sent or when the one before it ended, whichever is later to a fraction of a nanosecond. */
  private transmit(flight: Flight): void {
    const { sentNs } = flight;
    const { freeNs, bitsPerSecond } = this;
    let endNs = sentNs > freeNs ? sentNs : freeNs;
    if (bitsPerSecond < Infinity) {
      const sentEarlyNs = endNs - sentNs + flight.earlyNs;
      const freeEarlyNs = endNs - freeNs + this.freeEarlyNs;
      const takesNs = ((flight.bytes + this.overheadBytes) * 8e9) / bitsPerSecond;
      const spanNs = takesNs - (sentEarlyNs < freeEarlyNs ? sentEarlyNs : freeEarlyNs);
      const wholeNs = roundUpNs(spanNs);
      this.startNs = endNs;
      this.freeNs = endNs += wholeNs;
      this.freeEarlyNs = flight.earlyNs = wholeNs - spanNs;
      this.busyNs += takesNs;
    }
    flight.arrivalNs = endNs + this.delayNs;
    if (this.isEventful === true && !this.survives(flight)) return this.drop(flight, "link loss");
    if (flight.arrivalNs > Number.MAX_SAFE_INTEGER) this.refuseLate(flight);
    this.medium.carry(flight);
  }

  /** Draws whether a packet is lost, and if not, its jitter. */
  private survives(flight: Flight): boolean {
    if (this.loss > 0 && this.loses()) return false;
    const { jitterNs } = this.traits;
    if (jitterNs > 0) flight.arrivalNs += Math.floor(this.draw() * (jitterNs + 1));
    return true;
  }

  private refuseLate(flight: Flight): never {
    this.drop(flight, "aborted");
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

  private isUpAt(timeNs: number): boolean {
    if (this.nextChangeNs <= timeNs) this.changeUpTo(timeNs);
    return this.isUp;
  }

  private changeUpTo(timeNs: number): void {
    const { changes } = this.traits;
    while (this.nextChangeNs <= timeNs) {
      const change = changes[this.changesMade++];
      this.nextChangeNs = changes[this.changesMade]?.atNs ?? Infinity;
      this.apply(change, change.atNs);
    }
  }

  private apply(state: SimulationLinkState, atNs: number): void {
    this.bitsPerSecond = state.bitsPerSecond ?? this.bitsPerSecond;
    this.delayNs = state.delayNs ?? this.delayNs;
    this.loss = state.loss ?? this.loss;
    this.isUp = state.up ?? this.isUp;
    while (!this.isUp && this.waiting > 0) this.drop(this.dequeue(atNs), "link down");
  }

  private drop(flight: Flight, reason: string): void {
    this.drops[reason] = (this.drops[reason] ?? 0) + 1;
    this.medium.discard(flight, reason);
  }

  private createQueue(): LinkQueue {
    const { traits } = this;
    if (traits.queue === "priority") return new PriorityQueue(this.classifier());
    if (traits.queue !== "drr") return new Fifo();
    return new RoundRobinQueue(this.classifier(), traits.quantumBytes, traits.overheadBytes);
  }

  private classifier(): (flight: Flight) => number {
    const { medium } = this;
    const { classBy } = this.traits;
    if (classBy === "mark") return (flight) => medium.markOf(flight);
    if (classBy === "sender") {
      // The first sender has the highest class.
      const classes = new Map(this.plan.from.map((sender, position) => [sender, ~position]));
      return (flight) => classes.get(flight.sender)!;
    }
    const read = classBy === "dscp" ? dscpOf : flowOf;
    return (flight) => medium.withIp(flight, read) ?? medium.markOf(flight);
  }
}

// Endpoints of one name, in this process or in others, as a pipeline's sink. bus-line.ts has the protocol.
import type { Address } from "../../bus/index.js";
import { definePort, type PortContext, type PortDefinition, type PortDriver } from "../../pktio/index.js";
import type { MessageHandle, PacketHandle } from "../../pool/index.js";
import type { Message } from "../../record/index.js";
import { abortable, type Burst, checkInteger, encodeName, RingwayError } from "../../shm/index.js";
import {
  type ChooseWorker,
  loadSpread,
  type Spread,
  type SpreadPlan,
  stockStage,
} from "../../stage/index.js";
import { BusLine, Kind } from "./bus-line.js";

/** The settings of `to(bus, …)`. */
export interface BusSinkOptions<Event = Message> {
  /** The name of the endpoints to send to. */
  endpoint: string;
  /** How many of them to wait for, and to share the messages between; 1 by default. */
  receivers?: number;
  /** Chooses the receiver, as a stage's `key` does its worker. Without it, they take turns. */
  key?: Spread<Event>;
  /** True for endpoints that are not pipelines' sources. They get the messages and nothing else, so no loss can be counted. */
  plain?: boolean;
}

export interface BusSinkPlan {
  /** The endpoints' name, or one's address. */
  to: string | Address;
  receivers: number;
  spread: SpreadPlan | undefined;
  plain: boolean;
}

interface Receiver {
  readonly address: Address;
  /** How far the greeting has got. */
  state: "found" | "monitored" | "greeted" | "ready" | "told the end" | "gone";
  rank: number;
  sent: number;
  taken: number;
  hasLeft: boolean;
}

/** Without a key, so many go to one receiver in a row. */
const BATCH = 32;
const SEARCH_EVERY_MS = 20;
const LOST = "receiver lost";
const TAKEN_BY_LOST = "messages that a receiver had taken before it was lost";

class BusSink implements PortDriver {
  /** Once all are ready, in the order of their ranks. Those that go after that keep their places. */
  private receivers: Receiver[] = [];
  private living: Receiver[] = [];
  private hasBegun = false;
  private turn = 0;
  /** The receiver that the last transmit found full. */
  private blocked: Address | undefined;

  constructor(
    private readonly context: PortContext,
    private readonly line: BusLine,
    private readonly plan: BusSinkPlan,
    private readonly chooseByKey: ChooseWorker | undefined,
  ) {}

  transmit(events: Burst<PacketHandle>, start: number, end: number): number {
    this.takeNotices();
    if (!this.hasBegun && !this.gather()) return this.hasGivenUp ? this.giveUp(events, start, end) : 0;
    if (this.living.length === 0) throw this.allGone();
    const messages = events as Int32Array as Burst<MessageHandle>;
    return this.chooseByKey
      ? this.sendByKey(this.chooseByKey, messages, start, end)
      : this.sendInTurn(messages, start, end);
  }

  ready(): Promise<unknown> {
    if (this.hasBegun) return this.line.wait(this.blocked);
    return this.receivers.length < this.plan.receivers ? this.line.retry(SEARCH_EVERY_MS) : this.line.retry();
  }

  async close(): Promise<void> {
    const { line, context, plan } = this;
    try {
      if (!plan.plain) await this.finish();
    } finally {
      const { toGone } = line.endpoint.stats();
      if (plan.plain && toGone > 0) context.drop(LOST, toGone);
      line.close();
    }
  }

  /** Tells the receivers that the input has ended, unless it has failed, and waits until each has taken all or has gone. */
  private async finish(): Promise<void> {
    const { line, context } = this;
    const run = context.run!;
    while (!run.isAborting()) {
      this.takeNotices();
      const hasBegun = this.hasBegun || this.gather();
      if (!hasBegun && this.hasGivenUp) return;
      const untold = hasBegun && !run.hasFailed() ? this.living.filter(({ state }) => state === "ready") : [];
      for (const each of untold) if (line.tell(each.address, Kind.End)) each.state = "told the end";
      const isOwed = untold.some(({ state }) => state === "ready");
      if (this.living.length === 0 && this.receivers.some(({ sent, taken }) => sent > taken))
        throw this.allGone();
      if (hasBegun && !isOwed && this.living.every(({ sent, taken }) => taken === sent)) return;
      await abortable(isOwed ? line.retry() : hasBegun ? line.wait() : this.ready(), context.signal);
    }
  }

  /** A run that is stopping does not wait for receivers that it has not even found. */
  private get hasGivenUp(): boolean {
    return this.receivers.length < this.plan.receivers && this.context.run!.isStopping();
  }

  private giveUp(events: Burst<PacketHandle>, start: number, end: number): number {
    this.line.pool.freeBurst(events as Int32Array as Burst<MessageHandle>, start, end);
    this.context.drop("no receiver", end - start);
    return end - start;
  }

  private allGone(): RingwayError {
    return new RingwayError("ERR_PEER_LOST", this.context.name, "every receiver has gone");
  }

  /** Finds and greets the receivers. True once there are enough. */
  private gather(): boolean {
    const { line, plan } = this;
    this.receivers = this.receivers.filter(({ state }) => state !== "gone");
    const found =
      typeof plan.to === "number"
        ? [plan.to]
        : line.bus.list().flatMap(({ name, address }) => (name === plan.to ? [address] : []));
    for (const address of found) {
      if (this.receivers.length < plan.receivers && !this.receivers.some((each) => each.address === address))
        this.receivers.push({ address, state: "found", rank: address, sent: 0, taken: 0, hasLeft: false });
    }
    for (const each of this.receivers) {
      if (each.state === "found" && line.monitor(each.address))
        each.state = plan.plain ? "ready" : "monitored";
      if (each.state === "monitored" && line.tell(each.address, Kind.Hello)) each.state = "greeted";
    }
    if (this.receivers.filter(({ state }) => state === "ready").length < plan.receivers) return false;
    this.living = [...this.receivers.sort((a, b) => a.rank - b.rank)];
    return (this.hasBegun = true);
  }

  /** Never while `ready` is waiting, which would then not see what it waits for. */
  private takeNotices(): void {
    const { line } = this;
    for (let handle; (handle = line.queue.pop()) !== undefined; line.pool.free(handle)) {
      const isNotice = line.isNotice(handle);
      const { sender } = line.notice.raw;
      const receiver = this.receivers.find(({ address }) => address === sender);
      if (!isNotice) this.context.warn("replies, which a sink has no use for", 1);
      else if (receiver) this.heed(receiver);
    }
  }

  private heed(receiver: Receiver): void {
    const { ringwayNotice: kind, taken, rank } = this.line.notice;
    if (kind === Kind.Gone) return this.lose(receiver);
    if (receiver.state === "greeted") Object.assign(receiver, { state: "ready", rank });
    receiver.taken = taken;
    receiver.hasLeft = kind === Kind.Leaving;
  }

  private lose(receiver: Receiver): void {
    const { sent, taken, hasLeft } = receiver;
    receiver.state = "gone";
    this.living = this.living.filter((each) => each !== receiver);
    if (this.plan.plain) return;
    if (sent > taken) this.context.drop(LOST, sent - taken);
    if (taken > 0 && !hasLeft) this.context.warn(TAKEN_BY_LOST, taken);
  }

  private sendByKey(
    choose: ChooseWorker,
    messages: Burst<MessageHandle>,
    start: number,
    end: number,
  ): number {
    const { receivers, living } = this;
    for (let at = start; at < end; at++) {
      let receiver = receivers[choose(messages[at], receivers.length)];
      // The keys of one that has gone are shared among the rest, whose own keys stay.
      if (receiver.state === "gone")
        receiver =
          living[Math.floor(choose(messages[at], receivers.length * living.length) / receivers.length)];
      if (!this.line.endpoint.send((this.blocked = receiver.address), messages[at])) return at - start;
      receiver.sent++;
    }
    return end - start;
  }

  private sendInTurn(messages: Burst<MessageHandle>, start: number, end: number): number {
    const { living } = this;
    let at = start;
    for (let refusals = 0; at < end && refusals < living.length;) {
      const receiver = living[(this.turn = (this.turn + 1) % living.length)];
      const count = this.line.endpoint.sendBurst(
        (this.blocked = receiver.address),
        messages,
        at,
        Math.min(end, at + BATCH),
      );
      receiver.sent += count;
      at += count;
      refusals = count > 0 ? 0 : refusals + 1;
    }
    return at - start;
  }
}

export const busSink = stockStage("bus sink", (bus: string, plan: BusSinkPlan): PortDefinition => {
  if (typeof plan.to !== "number") encodeName(plan.to);
  checkInteger("sink", "receivers", plan.receivers, 1, 1024);
  const open = async (context: PortContext): Promise<PortDriver> => {
    const choose =
      plan.spread === undefined ? undefined : await loadSpread(context.pool.arena, context.name, plan.spread);
    return new BusSink(context, new BusLine(context, bus, "a pipeline's sink"), plan, choose);
  };
  return definePort(open, { live: true, messages: true });
});

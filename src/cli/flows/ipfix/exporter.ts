import { setTimeout as delay } from "node:timers/promises";
import { loadAhead } from "../order.js";
import type { FlowRecords } from "../records.js";
import { MessageBuilder } from "./messages.js";
import { openOutlet, type Outlet } from "./outlets.js";

export interface IpfixOptions {
  ipfixDomain?: number;
  /** Messages a second. */
  ipfixRate?: number;
}

const LONGEST_MESSAGE = 65535;
/** With its headers, this fits the least MTU of IPv6. */
const LONGEST_DATAGRAM = 1232;
/** Nothing else keeps a large table from flooding a collector's socket. */
const UDP_RATE = 2000;
/** Over UDP, templates are sent again after this many messages or this long, for a collector that has missed them. */
const TEMPLATES_EVERY = { messages: 32, ms: 10_000 };
/** After a pause, messages may catch up on this much of the rate. */
const CATCH_UP_MS = 5;
const FLOWS_AHEAD = 64;

/** One session of IPFIX. */
export class Exporter {
  private readonly builder: MessageBuilder;
  private readonly gapMs: number;
  private messages = 0;
  private templatesSentAt = -Infinity;
  private dueAt = 0;

  private constructor(
    private readonly outlet: Outlet,
    { ipfixDomain = 1, ipfixRate = outlet.isUdp ? UDP_RATE : Infinity }: IpfixOptions,
  ) {
    this.builder = new MessageBuilder(outlet.isUdp ? LONGEST_DATAGRAM : LONGEST_MESSAGE, ipfixDomain);
    this.gapMs = 1000 / ipfixRate;
  }

  static async open(target: string, options: IpfixOptions): Promise<Exporter> {
    return new Exporter(await openOutlet(target), options);
  }

  /** Sends the flows, in the given order of their numbers. None is held back for a fuller message. */
  async write(records: FlowRecords, order: Int32Array): Promise<void> {
    for (let next = 0; next < records.count;) {
      await this.begin();
      next = this.fill(records, order, next);
      await this.outlet.send(this.builder.end());
    }
  }

  /** A session without flows still has its templates, so that it can be told from a failed one. */
  async close(): Promise<void> {
    if (this.messages === 0) {
      await this.begin();
      await this.outlet.send(this.builder.end());
    }
    await this.outlet.close();
  }

  /** Adds flows from `next` on, and returns the first that has not fitted. */
  private fill(records: FlowRecords, order: Int32Array, next: number): number {
    for (; next < records.count; next++) {
      if (next % FLOWS_AHEAD === 0)
        loadAhead(records, order, next, Math.min(records.count, next + FLOWS_AHEAD));
      if (!this.builder.add(records, order[next])) break;
    }
    return next;
  }

  private async begin(): Promise<void> {
    const early = this.dueAt - performance.now();
    if (early > 0) await delay(early);
    const now = performance.now();
    this.dueAt = Math.max(this.dueAt, now - CATCH_UP_MS) + this.gapMs;
    const areStale =
      this.messages % TEMPLATES_EVERY.messages === 0 || now - this.templatesSentAt > TEMPLATES_EVERY.ms;
    const withTemplates = this.messages++ === 0 || (this.outlet.isUdp === true && areStale);
    if (withTemplates) this.templatesSentAt = now;
    this.builder.begin(withTemplates);
  }
}

import { defineRecord, type FlowEntry, FlowTable, type PacketBurst } from "../../../index.js";
import type { Leftovers } from "../leftovers.js";
import { Total } from "../records.js";
import { leaveOut } from "../table.js";
import { Samples, Tally } from "../tally.js";
import { Clock } from "./clock.js";
import { Ended, TELL_EVERY_TICKS, TICK_NS } from "./protocol.js";

/** So many records fit a message of 16 KiB. */
const BATCH = 128;

/** A flow ends `endRest` nanoseconds into `endTick`, unless another packet comes. */
const FIELDS = { endTick: "float64", endRest: "int32" } as const;

export interface ExpiryOptions {
  idleSeconds: number;
  /** Whether flows expire on the real clock, and not on the packets' timestamps. */
  live: boolean;
  countsIpBytes?: boolean;
}

/**
 * A flow table whose flows end after a gap. The table is told the time in ticks, so that it ends all flows of one tick
 * together. The rest of each flow's end is kept in its value.
 */
export class ExpiringTable {
  private readonly flows = new FlowTable(defineRecord(FIELDS), {
    capacity: Infinity,
    idleNs: Infinity,
    onExpire: (flow) => this.report(flow),
  });
  private readonly tally = new Tally();
  private readonly samples: Samples;
  private readonly clock: Clock;
  private readonly idleTicks: number;
  private readonly idleRest: number;
  /** The table's time. Every flow that ends at or before it has been reported. */
  private tick = 0;
  /** The `Ended` records that have not been sent yet. */
  private readonly ended = new Float64Array(BATCH * Ended.Size);
  private readonly endedWords = new Int32Array(this.ended.buffer);
  private endedCount = 0;
  /** The latest tick of a record, and the latest through which all have been sent. */
  private endedTick = -Infinity;
  private toldTick = -Infinity;

  /** @param send Gets the fields of `Endings`. The records are good until it returns. */
  constructor(
    private readonly options: ExpiryOptions,
    private readonly send: (through: number, records: Uint8Array) => void,
  ) {
    const { idleSeconds, countsIpBytes = false } = options;
    const nanoseconds = Math.round((idleSeconds % 1) * 1e9);
    this.idleTicks = Math.floor(idleSeconds) * (1e9 / TICK_NS) + Math.floor(nanoseconds / TICK_NS);
    this.idleRest = nanoseconds % TICK_NS;
    // Any gap beyond the idle time has the same effect.
    this.clock = new Clock(Math.ceil(idleSeconds) + 2);
    this.samples = new Samples(countsIpBytes);
    this.flows.advance(0);
  }

  /** For a live source. */
  setTime(nowNs: number): void {
    this.clock.set(nowNs);
    this.catchUp();
  }

  count(burst: PacketBurst, leftovers: Leftovers): void {
    const { flows, samples, clock } = this;
    const { live } = this.options;
    samples.take(burst);
    flows.prepare(burst);
    for (let i = 0; i < burst.length; i++) {
      if (!live) clock.follow(samples.seconds, samples.nanoseconds, i);
      if (clock.tick > this.tick) this.catchUp();
      const flow = flows.addAt(i);
      if (flow === undefined) leaveOut(burst.at(i), leftovers, flows);
      else this.add(flow, i);
    }
  }

  /** Sends what has ended, and says how far the time has got. */
  tell(through = this.tick): void {
    this.send(through, new Uint8Array(this.ended.buffer, 0, 8 * Ended.Size * this.endedCount));
    this.endedCount = 0;
    this.toldTick = through;
  }

  /** Ends every flow. */
  finish(): void {
    this.flows.advance(this.tick + this.idleTicks + 2);
    this.tell(Infinity);
  }

  private catchUp(): void {
    this.flows.advance((this.tick = this.clock.tick));
    if (this.endedTick > this.toldTick && this.tick >= this.toldTick + TELL_EVERY_TICKS) this.tell();
  }

  private add(flow: FlowEntry<typeof FIELDS>, index: number): void {
    const { tick, rest } = this.clock;
    const { id, value } = flow;
    // The table ends a flow in the tick after its end. A gap that ends in between is found here.
    const hasEnded = !flow.isNew && tick === value.endTick && rest > value.endRest;
    if (hasEnded) this.report(flow);
    if (hasEnded || flow.isNew) this.tally.reset(id);
    this.tally.add(id, this.samples, index);
    const carries = rest + this.idleRest >= TICK_NS ? 1 : 0;
    flow.idleNs = this.idleTicks + carries;
    value.endTick = tick + this.idleTicks + carries;
    value.endRest = rest + this.idleRest - carries * TICK_NS;
  }

  private report(flow: FlowEntry<typeof FIELDS>): void {
    const { ended } = this;
    const { totals } = this.tally;
    const at = Ended.Size * this.endedCount++;
    const from = flow.id * Total.Size;
    ended[at + Ended.Tick] = this.endedTick = flow.value.endTick + 1;
    for (let i = 0; i < Total.Size; i++) ended[at + Ended.Totals + i] = totals[from + i];
    flow.key(this.endedWords, 2 * (at + Ended.Key));
    // Flows end in order, so only more of this very tick may follow.
    if (this.endedCount === BATCH) this.tell(this.endedTick - 1);
  }
}

import { defineRecord, type FlowEntry, FlowTable, type Packet } from "../../../index.js";
import { Key, Total } from "../records.js";
import { tooManyFlows } from "../table.js";
import { Tally } from "../tally.js";
import { TICK_NS } from "./protocol.js";

/** A flow ends `endRest` nanoseconds into `endTick`, unless another packet comes. */
const FIELDS = { endTick: "float64", endRest: "int32" } as const;

/**
 * A flow table whose flows end after a gap. The table is told the time in ticks, so that it ends all flows of one tick
 * together. The rest of each flow's end is kept in its value.
 */
export class ExpiringTable {
  /** Holds the record that `onEnd` is being called for. */
  readonly ended = { keys: new Int32Array(Key.Size), totals: new Float64Array(Total.Size) };
  /** The clock, in whole ticks. Every flow that ends at or before it has been reported. */
  tick = 0;
  /** Nanoseconds into the tick. */
  private rest = 0;
  private readonly flows = new FlowTable(defineRecord(FIELDS), {
    capacity: Infinity,
    idleNs: Infinity,
    onExpire: (flow) => this.report(flow),
  });
  private readonly tally = new Tally();
  private readonly idleTicks: number;
  private readonly idleRest: number;

  /** @param onEnd Gets the tick at which the flow in `ended` ends. */
  constructor(
    idleSeconds: number,
    private readonly countsIpBytes: boolean,
    private readonly onEnd: (tick: number) => void,
  ) {
    const nanoseconds = Math.round((idleSeconds % 1) * 1e9);
    this.idleTicks = Math.floor(idleSeconds) * (1e9 / TICK_NS) + Math.floor(nanoseconds / TICK_NS);
    this.idleRest = nanoseconds % TICK_NS;
    this.flows.advance(0);
  }

  /** No flow ends before this tick. */
  get nextTick(): number {
    return this.flows.quietUntilNs + 1;
  }

  advance(nowNs: number): void {
    const tick = Math.floor(nowNs / TICK_NS);
    this.rest = nowNs - tick * TICK_NS;
    if (tick > this.tick) this.flows.advance((this.tick = tick));
  }

  /** Ends every flow. */
  finish(): void {
    this.flows.advance(this.tick + this.idleTicks + 2);
  }

  /** Counts an IP packet. */
  add(packet: Packet): void {
    const { rest } = this;
    const flow = this.flows.add(packet);
    if (flow === undefined) throw tooManyFlows(this.flows);
    const { id, value } = flow;
    // The table ends a flow in the tick after its end. A gap that ends in between is found here.
    const hasEnded = !flow.isNew && this.tick === value.endTick && rest > value.endRest;
    if (hasEnded) this.report(flow);
    if (hasEnded || flow.isNew) this.tally.reset(id);
    this.tally.addPacket(id, packet, this.countsIpBytes);
    const carries = rest + this.idleRest >= TICK_NS ? 1 : 0;
    flow.idleNs = this.idleTicks + carries;
    value.endTick = this.tick + this.idleTicks + carries;
    value.endRest = rest + this.idleRest - carries * TICK_NS;
  }

  private report(flow: FlowEntry<typeof FIELDS>): void {
    const { keys, totals } = this.ended;
    flow.key(keys);
    for (let i = 0; i < Total.Size; i++) totals[i] = this.tally.totals[flow.id * Total.Size + i];
    this.onEnd(flow.value.endTick + 1);
  }
}

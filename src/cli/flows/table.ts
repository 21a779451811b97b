// Counting packets by flow.
import { FlowTable, type Packet, type PacketBurst, RingwayError } from "../../index.js";
import { grouped } from "../terminal.js";
import { type Leftovers, noteLeftover } from "./leftovers.js";
import { type FlowRecords, Key, Total } from "./records.js";
import { BURST, NO_FLOW, Samples, Tally } from "./tally.js";

export { type FlowRecords, Total };

/** The totals of fewer flows than this stay in the cache. */
const FEW_FLOWS = 4096;

function tooManyFlows({ size }: { size: number }): RingwayError {
  const reason = `one thread cannot hold over ${grouped(size)} flows at once; --idle ends them sooner`;
  return new RingwayError("ERR_TOO_LARGE", "flows", reason);
}

/** For a packet that a table has given no flow: it is not IP, or the table is full. */
export function leaveOut(packet: Packet, leftovers: Leftovers, table: { size: number }): void {
  if (packet.ipVersion !== 0) throw tooManyFlows(table);
  noteLeftover(leftovers, packet);
}

/** Flows that last until the input ends. */
export class FlowCounter {
  private readonly table = new FlowTable(undefined, { capacity: Infinity });
  private readonly tally = new Tally();
  /** The ids of a burst's flows, or `NO_FLOW`. */
  private readonly ids = new Int32Array(BURST);
  private readonly samples: Samples;

  constructor(countsIpBytes = false) {
    this.samples = new Samples(countsIpBytes);
  }

  count(burst: PacketBurst, leftovers: Leftovers): void {
    const { table, tally, ids, samples } = this;
    samples.take(burst);
    table.prepare(burst);
    for (let missing = this.identify(burst.length), i = -1; missing > 0; missing--)
      leaveOut(burst.at((i = ids.indexOf(NO_FLOW, i + 1))), leftovers, table);
    tally.addAll(ids, samples, burst.length);
  }

  /** Adds what another has counted. */
  absorb({ count, keys, totals }: FlowRecords): void {
    for (let first = 0; first < count; first += BURST) {
      const length = Math.min(BURST, count - first);
      this.table.prepare(keys.subarray(first * Key.Size, (first + length) * Key.Size));
      if (this.identify(length) > 0) throw tooManyFlows(this.table);
      for (let i = 0; i < length; i++) this.tally.absorb(this.ids[i], totals, (first + i) * Total.Size);
    }
  }

  records(): FlowRecords {
    const count = this.table.size;
    const keys = new Int32Array(new SharedArrayBuffer(4 * count * Key.Size));
    for (let id = 0; id < count; id++) this.table.byId(id)!.key(keys, id * Key.Size);
    return { count, keys, totals: this.tally.totals };
  }

  /** Fills `ids` for the keys that the table has prepared, and returns how many have no flow. */
  private identify(count: number): number {
    const { table, ids, tally } = this;
    let missing = 0;
    for (let i = 0; i < count; i++) {
      const flow = table.addAt(i);
      ids[i] = flow === undefined ? NO_FLOW : flow.id;
      if (flow === undefined) missing++;
      else if (flow.isNew) tally.reset(flow.id);
    }
    if (table.size > FEW_FLOWS) tally.loadAhead(ids, count);
    return missing;
  }
}

/** The workers' flows as one set. A flow may be in several parts. */
export function mergeFlows(parts: FlowRecords[]): FlowRecords {
  if (parts.length === 1) return parts[0];
  const counter = new FlowCounter();
  for (const part of parts) counter.absorb(part);
  return counter.records();
}

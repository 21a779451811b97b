// Joining IP fragments (RFC 791, RFC 8200). Fragments wait as the packets that they came in, so the stage has no memory
// of its own for their bytes, and if its thread dies they are counted as lost like any other.
import { FLOW_KEY_WORDS, Key, type Packet } from "../../packet/index.js";
import { checkInteger, checkOptions } from "../../shm/index.js";
import { defineStage, type StageContext, type StageDefinition, stockStage } from "../../stage/index.js";
import { FlowTable } from "../../tables/index.js";
import type { TimerHandle } from "../../timer/index.js";
import { CONFLICT, Datagram, Holdings } from "./datagram.js";
import { faultOf, FragmentLayout, UNIT } from "./layout.js";

/** The settings of `ipReassembler`. */
export interface IpReassemblerOptions {
  /** How long a datagram may take from its first fragment on; 30 seconds by default. */
  timeoutNs?: number;
  /** How many fragments may wait, where one longer than the pool's `len` counts as several. By default 1024, or a quarter of the pool if that is less. */
  maxFragments?: number;
}

const SUBJECT = "reassemble";
const MOST_FRAGMENTS = 2 ** 20;
const LONGEST_TIMEOUT_NS = 3600e9;

class Reassembler {
  private readonly holdings: Holdings;
  /** Numbers the datagrams by their addresses and identification. Their state is in `datagrams`. */
  private readonly table: FlowTable;
  private readonly datagrams: Datagram[] = [];
  private readonly key = new Int32Array(FLOW_KEY_WORDS);
  private readonly layout = new FragmentLayout();
  private readonly timer: TimerHandle;
  private oldest: Datagram | undefined;
  private newest: Datagram | undefined;
  /** The stage's time is the context's plus this. It jumps to each later timestamp, so a capture's datagrams age as they did. */
  private lead: number;

  constructor(
    private readonly context: StageContext,
    private readonly timeoutNs: number,
    private readonly maxFragments: number,
  ) {
    this.holdings = new Holdings(context);
    this.table = new FlowTable(undefined, { capacity: maxFragments + 1 });
    this.timer = context.timers.alloc()!;
    this.lead = -context.now();
  }

  take(packet: Packet): void {
    const { context } = this;
    const fault = faultOf(packet) ?? this.checkSize(packet);
    if (fault !== undefined) return context.drop(packet, fault);
    const { seconds, nanoseconds, hasTimestamp } = packet;
    const now = context.now();
    this.lead = Math.max(this.lead, seconds * 1e9 + nanoseconds - now);
    this.expire(now + this.lead);
    const datagram = this.datagramOf(packet, now + this.lead);
    const refusal = datagram.add(packet, this.layout.data, this.layout.end);
    if (refusal !== undefined) context.drop(packet, refusal);
    if (refusal === CONFLICT) return this.giveUp(datagram, CONFLICT);
    if (datagram.isComplete) {
      this.forget(datagram);
      const whole = datagram.join();
      if (whole === undefined) return;
      if (hasTimestamp) whole.setTimestamp(seconds, nanoseconds);
      context.out.send(whole);
    }
    while (this.holdings.weight > this.maxFragments) this.giveUp(this.oldest!, "too many fragments");
  }

  /** The timer calls this when the oldest datagram may have timed out. It runs only while some datagram waits. */
  wake(): void {
    const time = this.context.now() + this.lead;
    this.expire(time);
    if (this.oldest)
      this.context.timers.set(this.timer, Math.ceil(this.timeoutNs - (time - this.oldest.began)));
  }

  giveUpAll(reason: string): void {
    while (this.oldest) this.giveUp(this.oldest, reason);
  }

  /** Reads the fragment into `layout`. */
  private checkSize(packet: Packet): string | undefined {
    const { data, end } = this.layout.read(packet);
    if (end <= data || (packet.moreFragments && (end - data) % UNIT !== 0)) return "bad fragment length";
    return packet.fragmentOffset + end - data > 0xffff ? "too large" : undefined;
  }

  private expire(time: number): void {
    while (this.oldest && time - this.oldest.began >= this.timeoutNs)
      this.giveUp(this.oldest, "fragments timed out");
  }

  /** An IPv4 datagram is also known by its protocol and VLAN. IPv6's later fragments need not tell the protocol. */
  private datagramOf(packet: Packet, time: number): Datagram {
    const { key, table } = this;
    packet.flowKey(key);
    if (this.layout.isIpv4) {
      key[Key.Ports] = (packet.vlan << 16) | packet.ipId;
    } else {
      key[Key.Ports] = packet.getInt32(this.layout.headersEnd + 4);
      key[Key.Proto] = 6 << 8;
    }
    const { id, isNew } = table.add(key)!;
    const datagram = (this.datagrams[id] ??= new Datagram(id, this.holdings));
    if (!isNew) return datagram;
    datagram.began = time;
    datagram.older = this.newest;
    datagram.newer = undefined;
    if (this.newest) {
      this.newest.newer = datagram;
    } else {
      this.oldest = datagram;
      this.context.timers.set(this.timer, this.timeoutNs);
    }
    return (this.newest = datagram);
  }

  private giveUp(datagram: Datagram, reason: string): void {
    this.forget(datagram);
    datagram.giveUp(reason);
  }

  private forget({ id, older, newer }: Datagram): void {
    this.table.delete(this.table.byId(id)!);
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    if (!this.oldest) this.context.timers.cancel(this.timer);
  }
}

/** A stage that joins IPv4 and IPv6 fragments into whole packets, and passes other packets on. What it gives up, it drops with a reason. */
export const ipReassembler = stockStage(SUBJECT, (options: IpReassemblerOptions = {}): StageDefinition => {
  checkOptions(SUBJECT, options, ["timeoutNs", "maxFragments"]);
  const { timeoutNs = 30e9, maxFragments } = options;
  checkInteger(SUBJECT, "timeoutNs", timeoutNs, 1, LONGEST_TIMEOUT_NS);
  if (maxFragments !== undefined) checkInteger(SUBJECT, "maxFragments", maxFragments, 1, MOST_FRAGMENTS);
  return defineStage(
    (context) => {
      const share = Math.ceil(context.pool.info().num / 4);
      const reassembler = new Reassembler(context, timeoutNs, maxFragments ?? Math.min(1024, share));
      return {
        packet: (packet) => (packet.isFragment ? reassembler.take(packet) : context.out.send(packet)),
        timeout: () => reassembler.wake(),
        end: () => reassembler.giveUpAll("fragments missing"),
        close: () => reassembler.giveUpAll("fragments missing"),
      };
    },
    // A flow's hash would part a datagram's fragments, of which only the first has ports.
    { needs: "one worker" },
  );
});

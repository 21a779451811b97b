// Following TCP connections as a bystander (RFC 9293): which connection a segment belongs to, and when one ends.
// Bytes that wait are copied, so the stage keeps no packet, and a large window cannot starve the source.
import { type Packet, Proto, TcpFlag } from "../../packet/index.js";
import { checkInteger, checkOptions } from "../../shm/index.js";
import {
  defineStage,
  type SetUpContext,
  type StageCounter,
  type StageDefinition,
  stockStage,
} from "../../stage/index.js";
import { type FlowEntry, FlowTable } from "../../tables/index.js";
import type { TimerHandle } from "../../timer/index.js";
import type { StreamEnd } from "./chunk.js";
import { PAGE_MEMORY, Pages } from "./pages.js";
import { Stream, type Surroundings } from "./stream.js";

/** The limits hold for each worker. */
export interface TcpReassemblerOptions {
  /** 65,536 by default. A further one takes the place of that which is nearest to its end. */
  maxConnections?: number;
  /** The memory for data that waits behind holes, which takes at least twice its length; 64 MiB by default. */
  maxBytes?: number;
  /** How long a hole is waited for; 30 seconds by default. */
  waitNs?: number;
  /** A connection ends after this long without a segment; 5 minutes by default. */
  idleNs?: number;
}

const SUBJECT = "tcp";
const WEEK_NS = 7 * 86400e9;
/** After a reset, segments that were on their way still count for this long. */
const RESET_LINGER_NS = 2e9;
/** A closed connection is remembered for this long, so that a repeated segment does not begin another. */
const CLOSED_LINGER_NS = 60e9;
const ENDS = { idle: "idle", active: "idle", evicted: "evicted", forced: "stopped" } as const;

class Reassembler {
  /** Numbers the connections. Their state is in `streams`. */
  private readonly table: FlowTable;
  /** At twice a connection's id, the direction of the segment that added it to the table, and then the other. */
  private readonly streams: Stream[] = [];
  private readonly around: Surroundings;
  private readonly connections: StageCounter;
  private readonly evicted: StageCounter;
  private readonly timer: TimerHandle;
  private isTicking = false;
  private opened = 0;

  constructor(
    private readonly context: SetUpContext,
    private readonly limits: Required<TcpReassemblerOptions>,
  ) {
    const { counter } = context;
    this.connections = counter("connections");
    this.evicted = counter("evicted connections");
    const counters = {
      given: counter("stream bytes"),
      missing: counter("missing bytes"),
      repeated: counter("repeated bytes"),
      conflicting: counter("conflicting bytes"),
      stray: counter("stray bytes"),
    };
    this.around = {
      out: context.out,
      pages: new Pages(),
      oldest: undefined,
      newest: undefined,
      counters,
      nowNs: 0,
    };
    this.table = new FlowTable(undefined, {
      capacity: limits.maxConnections,
      twoWay: true,
      idleNs: limits.idleNs,
      whenFull: "evict",
      onExpire: ({ id }, reason) => this.close(id, ENDS[reason]),
    });
    this.timer = context.timers.alloc()!;
  }

  take(packet: Packet): void {
    const fault = faultOf(packet) ?? this.follow(packet);
    if (fault === undefined) packet.free();
    else this.context.drop(packet, fault);
  }

  /** The timer runs only while there are connections, so that a simulation can end. */
  tick(): void {
    const { idleNs, waitNs } = this.limits;
    this.advance();
    this.isTicking = this.table.size > 0;
    if (this.isTicking) this.context.timers.set(this.timer, Math.min(1e9, idleNs / 8, waitNs / 8));
  }

  end(): void {
    this.table.expireAll();
  }

  /** Returns why the segment is of no use, if it is. */
  private follow(packet: Packet): string | undefined {
    const { table, streams, around } = this;
    const flags = packet.tcpFlags;
    const isReset = (flags & TcpFlag.Rst) !== 0;
    const isSyn = !isReset && (flags & TcpFlag.Syn) !== 0;
    const hasAck = (flags & TcpFlag.Ack) !== 0;
    const seq = packet.tcpSeq + (isSyn ? 1 : 0);
    this.advance();
    const flow = isReset ? table.find(packet) : table.add(packet);
    if (!flow) return "no connection";
    const side = 2 * flow.id + (flow.isReply ? 1 : 0);
    if (flow.isNew || (isSyn && this.isAnother(side, seq))) this.open(flow, side, packet, isSyn && hasAck);
    const stream = streams[side];
    const peer = streams[side ^ 1];
    if (!stream.isInWindow(seq)) return "out of window";
    stream.chunk.seconds = peer.chunk.seconds = packet.seconds;
    stream.chunk.nanoseconds = peer.chunk.nanoseconds = packet.nanoseconds;
    if (isSyn && hasAck) peer.begin(packet.tcpAck);
    if (hasAck) peer.acknowledge(packet.tcpAck);
    if (isReset) {
      stream.reset(seq);
    } else {
      stream.begin(seq);
      stream.take(packet, seq, flags);
    }
    const idleNs = Math.min(this.limits.idleNs, lingerOf(stream, peer));
    if (flow.idleNs !== idleNs) flow.idleNs = idleNs;
    while (around.pages.inUse * PAGE_MEMORY > this.limits.maxBytes) around.oldest!.skipHole();
    if (!this.isTicking) this.tick();
    return undefined;
  }

  /** Whether a SYN is that of a new connection between the same ports. */
  private isAnother(side: number, seq: number): boolean {
    return this.streams[side].hasBegun && !this.streams[side].beginsAt(seq);
  }

  /** The client is whoever sends the first segment that is seen, unless that answers a SYN. */
  private open(flow: FlowEntry, side: number, packet: Packet, isAnswer: boolean): void {
    const { streams, around } = this;
    const { worker, workers } = this.context;
    if (!flow.isNew) this.close(flow.id, "reused");
    while (streams.length <= (side | 1)) streams.push(new Stream(around));
    const number = this.opened++ * workers + worker;
    const { src, srcPort, dst, dstPort } = packet;
    streams[side].open(number, !isAnswer, src!, srcPort, dst!, dstPort);
    streams[side ^ 1].open(number, isAnswer, dst!, dstPort, src!, srcPort);
    this.connections.add();
  }

  private close(id: number, reason: StreamEnd): void {
    const one = this.streams[2 * id];
    const other = this.streams[2 * id + 1];
    const end = one.isReset || other.isReset ? "reset" : reason;
    if (end === "evicted" && !(one.hasEnded && other.hasEnded)) this.evicted.add();
    one.end(end);
    other.end(end);
  }

  /** Gives up the holes and the connections whose time has run out. */
  private advance(): void {
    const { around } = this;
    around.nowNs = this.context.now();
    while (around.oldest && around.nowNs - around.oldest.waitsSinceNs >= this.limits.waitNs)
      around.oldest.skipTo(around.oldest.waitsFor);
    this.table.advance(around.nowNs);
  }
}

function lingerOf(one: Stream, other: Stream): number {
  if (one.hasEnded && other.hasEnded) return CLOSED_LINGER_NS;
  return one.isReset || other.isReset ? RESET_LINGER_NS : Infinity;
}

function faultOf(packet: Packet): string | undefined {
  if (packet.proto !== Proto.Tcp) return "not TCP";
  return packet.isFragment ? "fragment" : packet.parseError;
}

/** A stage that takes packets, and sends each TCP connection's bytes in order, as messages of `TcpChunk`. */
export const tcpReassembler = stockStage(SUBJECT, (options: TcpReassemblerOptions = {}): StageDefinition => {
  checkOptions(SUBJECT, options, ["maxConnections", "maxBytes", "waitNs", "idleNs"]);
  const { maxConnections = 65536, maxBytes = 64 << 20, waitNs = 30e9, idleNs = 300e9 } = options;
  checkInteger(SUBJECT, "maxConnections", maxConnections, 1, 2 ** 22);
  checkInteger(SUBJECT, "maxBytes", maxBytes, 0, 2 ** 32);
  checkInteger(SUBJECT, "waitNs", waitNs, 1e6, WEEK_NS);
  checkInteger(SUBJECT, "idleNs", idleNs, 1e6, WEEK_NS);
  return defineStage(
    (context) => {
      const reassembler = new Reassembler(context, { maxConnections, maxBytes, waitNs, idleNs });
      return {
        packet: (packet) => reassembler.take(packet),
        timeout: () => reassembler.tick(),
        end: () => reassembler.end(),
      };
    },
    { needs: "flow" },
  );
});

// One direction of a TCP connection. Sequence numbers wrap, so each is turned into an offset in the stream, by its
// distance from the next byte that is due. All else is done in offsets.
import { type Packet, TcpFlag } from "../../packet/index.js";
import type { RecordObject } from "../../record/index.js";
import type { EventOutput, StageCounter } from "../../stage/index.js";
import { LONGEST_CHUNK, type StreamEnd, TcpChunk } from "./chunk.js";
import { Backlog, type Pages } from "./pages.js";

/** No window is larger (RFC 7323), so what is further from the next byte belongs to something else. */
const LARGEST_WINDOW = 2 ** 30;
const NOTHING = new Uint8Array(0);

/** What all streams of one worker share. */
export interface Surroundings {
  readonly out: EventOutput;
  readonly pages: Pages;
  /** The ends of the list of streams that have a hole, in the order in which they began to wait. */
  oldest: Stream | undefined;
  newest: Stream | undefined;
  readonly counters: Record<"given" | "missing" | "repeated" | "conflicting" | "stray", StageCounter>;
  nowNs: number;
}

export class Stream {
  /** The fields of its next chunk. `offset` is that of the next byte that is due. */
  readonly chunk: RecordObject<typeof TcpChunk.fields> = {
    connection: 0,
    offset: 0,
    missing: 0,
    seconds: 0,
    nanoseconds: 0,
    srcPort: 0,
    dstPort: 0,
    fromClient: false,
    end: "",
    src: "",
    dst: "",
    data: NOTHING,
  };
  /** The sequence number of offset 0, once `hasBegun`. */
  private firstSeq = 0;
  hasBegun = false;
  hasEnded = false;
  /** The offset up to which its sender is known to have sent. */
  private sent = 0;
  private finAt = Infinity;
  /** Where its sender has reset the connection, or `Infinity`. */
  private resetAt = Infinity;
  /**
   * When it began to wait for a hole to be filled, and how far its sender had got by then. If the wait runs out, all holes
   * before that offset are given up. The offset is 0 while it has no hole.
   */
  waitsSinceNs = 0;
  waitsFor = 0;
  private older: Stream | undefined;
  private newer: Stream | undefined;
  private readonly backlog: Backlog;

  constructor(private readonly around: Surroundings) {
    this.backlog = new Backlog(around.pages);
  }

  get isReset(): boolean {
    return this.resetAt < Infinity;
  }

  /** Makes a stream that is new, or has ended, that of another connection. */
  open(
    connection: number,
    fromClient: boolean,
    src: string,
    srcPort: number,
    dst: string,
    dstPort: number,
  ): void {
    const { chunk } = this;
    chunk.connection = connection;
    chunk.fromClient = fromClient;
    chunk.src = src;
    chunk.srcPort = srcPort;
    chunk.dst = dst;
    chunk.dstPort = dstPort;
    chunk.end = "";
    chunk.offset = this.sent = this.waitsFor = 0;
    this.hasBegun = this.hasEnded = false;
    this.finAt = this.resetAt = Infinity;
  }

  /** Sets the sequence number of its first byte, unless it has one. */
  begin(seq: number): void {
    if (!this.hasBegun) this.firstSeq = seq | 0;
    this.hasBegun = true;
  }

  beginsAt(seq: number): boolean {
    return this.firstSeq === (seq | 0);
  }

  isInWindow(seq: number): boolean {
    return !this.hasBegun || Math.abs(this.offsetOf(seq) - this.chunk.offset) <= LARGEST_WINDOW;
  }

  /** Takes a segment whose data starts at `seq`. A capture may have cut it short of the length that IP claims. */
  take(packet: Packet, seq: number, flags: number): void {
    const { payloadOffset, payloadLength } = packet;
    const offset = this.offsetOf(seq);
    const end = offset + packet.l3Offset + packet.ipLength - payloadOffset;
    const hasFin = (flags & TcpFlag.Fin) !== 0;
    if (end === offset && !hasFin) return;
    if (end > offset && offset >= this.resetAt) this.resetAt = Infinity;
    if (!this.hasEnded) {
      // A FIN cannot lie before bytes that have been seen.
      if (hasFin && end >= this.sent) this.finAt = Math.min(this.finAt, end);
      this.sent = Math.max(this.sent, Math.min(end, this.finAt));
    }
    this.place(packet, offset, payloadOffset, payloadLength);
    this.settle();
  }

  /** Notes its sender's reset. New data from the same sender takes it back. */
  reset(seq: number): void {
    this.resetAt = this.hasBegun ? this.offsetOf(seq) : 0;
  }

  /** The peer will not be sent again what it has acknowledged, so the capture has missed any hole before that. */
  acknowledge(seq: number): void {
    if (this.sent <= this.chunk.offset || !this.isInWindow(seq)) return;
    const offset = this.offsetOf(seq);
    while (this.sent > this.chunk.offset && (offset > this.backlog.start || offset >= this.sent))
      this.skipHole();
  }

  /** Reports its first hole as a gap, and goes on behind it. */
  skipHole(): void {
    const { chunk, around } = this;
    const missing = Math.min(this.backlog.start, this.sent) - chunk.offset;
    chunk.missing = missing;
    this.write(NOTHING);
    chunk.missing = 0;
    chunk.offset += missing;
    around.counters.missing.add(missing);
    this.settle();
  }

  /** Gives up every hole before an offset. */
  skipTo(offset: number): void {
    while (this.chunk.offset < offset) this.skipHole();
  }

  end(reason: StreamEnd): void {
    this.skipTo(this.sent);
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.chunk.end = reason;
    this.write(NOTHING);
  }

  private offsetOf(seq: number): number {
    const { offset } = this.chunk;
    return offset + ((seq - this.firstSeq - offset) | 0);
  }

  /** Gives the new part of a segment's data, or keeps it for later. */
  private place(packet: Packet, offset: number, at: number, length: number): void {
    const { backlog, chunk } = this;
    const { counters, pages } = this.around;
    const first = Math.max(offset, 0);
    const end = Math.max(first, Math.min(offset + length, this.sent));
    const start = Math.min(Math.max(first, chunk.offset), end);
    counters.stray.add(length - (end - first));
    counters.repeated.add(start - first);
    if (start === chunk.offset && end <= backlog.start) {
      for (let next = start; next < end; next += LONGEST_CHUNK)
        this.give(pages.read(packet, at + next - offset, Math.min(end - next, LONGEST_CHUNK)));
      return;
    }
    backlog.put(start, packet, at + start - offset, end - start);
    counters.repeated.add(backlog.repeated);
    counters.conflicting.add(backlog.conflicting);
    backlog.repeated = backlog.conflicting = 0;
  }

  /** Gives what no longer has to wait, and keeps the stream's place among those that do. */
  private settle(): void {
    const { backlog, chunk } = this;
    while (backlog.start === chunk.offset) this.give(backlog.shift());
    if (this.waitsFor > 0 && chunk.offset >= this.waitsFor) this.stopWaiting();
    if (this.waitsFor === 0 && chunk.offset < this.sent) this.startWaiting();
    if (chunk.offset === this.finAt) this.end("fin");
  }

  private startWaiting(): void {
    const { around } = this;
    this.waitsFor = this.sent;
    this.waitsSinceNs = around.nowNs;
    this.older = around.newest;
    this.newer = undefined;
    if (around.newest) around.newest.newer = this;
    else around.oldest = this;
    around.newest = this;
  }

  private stopWaiting(): void {
    const { around, older, newer } = this;
    this.waitsFor = 0;
    if (older) older.newer = newer;
    else around.oldest = newer;
    if (newer) newer.older = older;
    else around.newest = older;
  }

  private give(data: Uint8Array): void {
    this.write(data);
    this.chunk.offset += data.length;
    this.around.counters.given.add(data.length);
  }

  private write(data: Uint8Array): void {
    this.chunk.data = data;
    this.around.out.write(TcpChunk, this.chunk);
  }
}

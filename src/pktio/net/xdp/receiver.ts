import { Packet, transfer } from "../../../packet/index.js";
import type { PacketHandle } from "../../../pool/index.js";
import { type Burst, wallClockMs } from "../../../shm/index.js";
import type { PortContext } from "../../driver.js";
import { stampNow } from "../stamp.js";
import { completeChecksum, isPlainAndDone } from "./checksums.js";
import { CONTINUES, Entry, type KernelRing } from "./ring.js";
import type { Circuit, XdpSocket } from "./socket.js";

/** Copies frames from the receive ring into packets, and gives their chunks straight back. It makes no system call. */
export class XdpReceiver {
  private readonly ring: KernelRing;
  private readonly fill: KernelRing;
  private readonly packet: Packet;
  /** The index of the next entry to read. The fill ring's producer is always `chunks` ahead of it. */
  private next = 0;
  private readonly chunks: number;
  /** The longest frame that the pool can ever hold. */
  private readonly longest: number;

  constructor(
    private readonly socket: XdpSocket,
    { first, chunks, toKernel: fill, fromKernel }: Circuit,
    private readonly context: PortContext,
  ) {
    const { arena, parameters } = context.pool;
    const { classes, maxLen } = parameters;
    this.ring = fromKernel;
    this.fill = fill;
    this.chunks = chunks;
    this.packet = new Packet(arena);
    this.longest = classes.length > 1 ? maxLen : Math.min(maxLen, classes[0].segLen * classes[0].segments);
    for (let i = 0; i < chunks; i++) fill.words[fill.entry(i)] = first + i * socket.chunkSize;
    fill.producer = chunks;
  }

  get isEmpty(): boolean {
    return this.next === this.ring.producer;
  }

  /** How many frames wait in the ring. */
  countUnread(): number {
    return this.ring.framesFrom(this.next);
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    const { ring, context } = this;
    const { words } = ring;
    const { producer } = ring;
    if (this.next === producer) return 0;
    const nowMs = wallClockMs();
    let at = start;
    while (at < end && this.next !== producer) {
      let after = this.next;
      let length = 0;
      let continues = true;
      for (; continues && after !== producer; after = (after + 1) | 0) {
        length += words[ring.entry(after) + Entry.Length];
        continues = (words[ring.entry(after) + Entry.Options] & CONTINUES) !== 0;
      }
      if (continues) break;
      if (length > this.longest) {
        context.drop("truncated");
      } else {
        const handle = context.pool.alloc(length);
        if (handle === undefined) break;
        this.copyTo(this.packet.bind(handle), after);
        stampNow(this.packet, nowMs);
        into[at++] = handle;
      }
      this.recycle(after);
    }
    ring.consumer = this.next;
    this.fill.producer = (this.next + this.chunks) | 0;
    return at - start;
  }

  private copyTo(packet: Packet, after: number): void {
    const { ring, socket } = this;
    for (let index = this.next, offset = 0; index !== after; index = (index + 1) | 0) {
      const entry = ring.entry(index);
      const length = ring.words[entry + Entry.Length];
      transfer(
        packet.arena,
        packet.event(),
        offset,
        length,
        socket.umem + ring.words[entry + Entry.Address],
        true,
      );
      offset += length;
    }
    // A driver with zero copy has a real card, whose frames have come over a wire.
    if (socket.isZeroCopy) return;
    const first = ring.entry(this.next);
    const frame = socket.umem + ring.words[first + Entry.Address];
    const held = ring.words[first + Entry.Length];
    if (!isPlainAndDone(packet.arena.view, frame, held)) completeChecksum(packet, frame, held);
  }

  private recycle(after: number): void {
    const { ring, fill } = this;
    for (; this.next !== after; this.next = (this.next + 1) | 0) {
      const address = ring.words[ring.entry(this.next) + Entry.Address];
      fill.words[fill.entry((this.next + this.chunks) | 0)] = address & -this.socket.chunkSize;
    }
  }
}

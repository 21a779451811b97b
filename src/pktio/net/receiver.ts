import { Packet, transfer } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { type Burst, wallClockMs } from "../../shm/index.js";
import type { PortContext } from "../driver.js";
import { BATCH, Batch, Header, LONGEST, Part } from "./batch.js";
import { type Device, NOT_OURS } from "./device.js";
import { Errno, systemError } from "./libc.js";
import { stampNow } from "./stamp.js";

/** More than a socket's buffer holds. It ends the count while a flood goes on. */
const MOST_QUEUED = 65536;

/** Receives straight into pool buffers. What does not fit one runs over into spare room, and is then copied to a larger packet. */
export class Receiver {
  private readonly batch: Batch;
  private readonly packet: Packet;
  /** Buffers that the system may fill: `buffers[next..count)`. Those before `filled` it has. */
  private readonly buffers: Burst<PacketHandle>;
  private next = 0;
  private filled = 0;
  private count = 0;
  private readonly bufferSize: number;
  /** The longest packet that the pool and the spare room hold. */
  private readonly longest: number;
  /** A small pool must have some left over for a larger packet. */
  private readonly mostHeld: number;
  private receivedAtMs = 0;

  constructor(
    private readonly device: Device,
    private readonly context: PortContext,
  ) {
    const { arena, parameters } = context.pool;
    this.batch = new Batch(arena, device.descriptor.libc, context.name);
    this.packet = new Packet(arena);
    this.buffers = arena.borrowBurst(BATCH);
    this.bufferSize = Math.min(parameters.len, parameters.segLen, LONGEST);
    this.mostHeld = Math.max(1, Math.min(BATCH, parameters.num >> 2));
    this.longest = Math.min(parameters.maxLen, LONGEST);
    for (let i = 0; i < BATCH; i++) {
      const { batch } = this;
      batch.setVector(i, 0, batch.part(i) + Part.Prefix, device.prefixLength);
      batch.setVector(i, 2, batch.overflow(i), LONGEST);
      batch.set(i, Header.VectorCount, 3);
      batch.point(batch.header(i) + Header.Control, batch.part(i) + Part.Control);
      if (!device.needsSource) continue;
      batch.point(batch.header(i) + Header.Name, batch.part(i) + Part.Source);
      batch.set(i, Header.NameLength, Part.SourceSize);
    }
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    let at = start;
    for (let calls = 0; at < end;) {
      // A call that came up short has emptied the queue. The limit is for a flood that is all dropped.
      const emptied = calls > 0 && this.filled < this.count;
      if (this.next === this.filled && (emptied || ++calls > 8 || !this.read())) break;
      const handle = this.finish(this.next);
      if (handle === undefined) break;
      this.next++;
      if (handle !== 0) into[at++] = handle;
    }
    return at - start;
  }

  close(): void {
    const { pool } = this.context;
    const unread = this.filled - this.next + this.discardQueued();
    if (unread > 0) this.context.drop("stopped", unread);
    pool.freeBurst(this.buffers, this.next, this.count);
    pool.arena.returnBurst(this.buffers);
    this.batch.release();
  }

  /** Reads what the kernel still holds, only to count it. */
  private discardQueued(): number {
    const { batch, device } = this;
    for (let i = 0; i < BATCH; i++) batch.setVector(i, 1, batch.overflow(i), 0);
    let count = 0;
    for (let got; count < MOST_QUEUED && (got = device.read(batch, 0, BATCH)) > 0;) count += got;
    return count;
  }

  /** Allocates only when it has no buffer left, since a pool that comes up short makes the port wait for the pool. */
  private read(): boolean {
    const { batch, device, context } = this;
    if (this.next === this.count) {
      this.next = this.filled = 0;
      this.count = context.pool.allocBurst(this.bufferSize, this.buffers, 0, this.mostHeld);
      for (let i = 0; i < this.count; i++) {
        batch.setVector(i, 1, this.packet.bind(this.buffers[i]).addressAt(0), this.bufferSize);
        batch.set(i, Header.ControlLength, Part.ControlSize);
      }
      if (this.count === 0) return false;
    }
    const got = device.read(batch, this.next, this.count - this.next);
    if (got > 0) {
      this.filled += got;
      this.receivedAtMs = wallClockMs();
      return true;
    }
    const errno = device.descriptor.libc.errno();
    if (errno === Errno.Again || errno === Errno.Intr || errno === Errno.NetDown) return false;
    // The kernel could not describe a frame's offloads, and has discarded it.
    if (errno !== Errno.Inval) {
      device.checkPresent?.();
      throw systemError(context.name, "receive", errno);
    }
    context.drop("kernel");
    return false;
  }

  /** The packet in a filled buffer; 0 if it is dropped; `undefined` if it must wait for a larger one. */
  private finish(index: number): PacketHandle | 0 | undefined {
    const { batch, device, packet, bufferSize } = this;
    const { pool } = this.context;
    const length = batch.get(index, Header.Length) - device.prefixLength;
    packet.bind(this.buffers[index]);
    if (length < 0 || length > this.longest) return this.drop(length < 0 ? "malformed" : "truncated");
    if (length <= bufferSize) {
      packet.pullTail(bufferSize - length);
    } else {
      const larger = pool.alloc(length);
      if (larger === undefined) return this.couldEverFit(length) ? undefined : this.drop("no buffer");
      const event = larger & pool.arena.addressMask;
      transfer(pool.arena, event, 0, bufferSize, packet.addressAt(0), true);
      transfer(pool.arena, event, bufferSize, length - bufferSize, batch.overflow(index), true);
      packet.free();
      packet.bind(larger);
    }
    packet.linkType = device.linkType;
    stampNow(packet, this.receivedAtMs);
    const reason = device.unwrap?.(packet, batch, index);
    return reason === undefined ? packet.handle : this.drop(reason);
  }

  /** In a pool of one class, a chain may need the very buffers that wait behind it. */
  private couldEverFit(length: number): boolean {
    const { classes } = this.context.pool.parameters;
    return (
      classes.length > 1 ||
      Math.ceil(length / classes[0].segLen) + this.count - this.next <= classes[0].segments
    );
  }

  private drop(reason: string): 0 {
    this.packet.free();
    if (reason !== NOT_OURS) this.context.drop(reason);
    return 0;
  }
}

import type { PacketHandle } from "../../pool/index.js";
import type { Burst } from "../../shm/index.js";
import type { Direction, PortContext, PortDriver } from "../driver.js";
import type { Device } from "./device.js";
import { Descriptor, Sock } from "./libc.js";
import { closeOnDeath } from "./orphans.js";
import { Receiver } from "./receiver.js";
import { Transmitter } from "./transmitter.js";

/** A wait holds one of libuv's threads, so it ends now and then for others to have a turn. */
const LONGEST_POLL_MS = 200;
const POLL_IN = 1;
const POLL_OUT = 4;

/** A port on a file descriptor. When idle it sleeps in `poll`, off the thread, beside an eventfd that closing writes to. */
export class SystemPort implements PortDriver {
  readonly linkType: number;
  readonly method: string;
  private readonly receiver: Receiver | undefined;
  private readonly transmitter: Transmitter | undefined;
  private readonly closing: Descriptor;
  /** Two `struct pollfd`s for each direction, as words. */
  private readonly polls: Int32Array;
  private readonly waits: { [direction in Direction]?: Promise<void> } = {};
  private readonly guards: number[];
  private closed = false;

  constructor(
    private readonly device: Device,
    private readonly context: PortContext,
  ) {
    const { libc, fd } = device.descriptor;
    this.linkType = device.linkType;
    this.method = device.method;
    try {
      this.receiver = context.receive ? new Receiver(device, context) : undefined;
      this.transmitter = context.transmit ? new Transmitter(device, context) : undefined;
      this.polls = context.pool.arena.borrowBurst(8);
      this.closing = new Descriptor(
        libc,
        context.name,
        libc.eventfd(0, Sock.NonBlocking),
        "create an eventfd",
      );
    } catch (error) {
      device.descriptor.close();
      throw error;
    }
    this.guards = [fd, this.closing.fd].map((each) => closeOnDeath(context.pool.arena, context.name, each));
    this.polls.set([fd, POLL_IN, this.closing.fd, POLL_IN, fd, POLL_OUT, this.closing.fd, POLL_IN]);
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    return this.receiver!.receive(into, start, end);
  }

  transmit(packets: Burst<PacketHandle>, start: number, end: number): number {
    return this.transmitter!.transmit(packets, start, end);
  }

  countDrops(): void {
    const count = this.closed || !this.receiver ? 0 : this.device.kernelDrops();
    if (count > 0) this.context.drop("kernel", count);
  }

  async ready(direction: Direction): Promise<void> {
    const { libc } = this.device.descriptor;
    const fds =
      libc.baseOf(this.context.pool.arena) + this.polls.byteOffset + (direction === "receive" ? 0 : 16);
    await (this.waits[direction] ??= new Promise((resolve) =>
      libc.poll.async(fds, 2, LONGEST_POLL_MS, resolve),
    ));
    this.waits[direction] = undefined;
    // The results are in the upper halves. None means that it has been quiet for a while.
    if (!this.closed && direction === "receive" && this.polls[1] >>> 16 === 0) this.device.checkPresent?.();
  }

  async close(): Promise<void> {
    this.countDrops();
    this.closed = true;
    this.closing.libc.write(this.closing.fd, Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0), 8);
    await Promise.all(Object.values(this.waits));
    for (const guard of this.guards) this.context.pool.arena.heap.release(guard);
    this.receiver?.close();
    this.device.descriptor.close();
    this.closing.close();
    this.transmitter?.close();
    this.context.pool.arena.returnBurst(this.polls);
  }
}

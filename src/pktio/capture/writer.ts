import { Packet, transfer } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import { type Burst, RingwayError } from "../../shm/index.js";
import type { PortContext, PortDriver } from "../driver.js";
import { MAX_FRAME } from "./format.js";
import type { Output } from "./output.js";

/** What writing pcap, pcapng and pipes have in common. All are little-endian, with nanosecond timestamps. */
export abstract class CaptureWriter implements PortDriver {
  private readonly packet: Packet;

  constructor(
    protected readonly output: Output,
    private readonly context: PortContext,
  ) {
    this.packet = new Packet(output.arena);
  }

  transmit(packets: Burst<PacketHandle>, start: number, end: number): number {
    const { packet } = this;
    let at = start;
    for (; at < end && this.output.hasRoom(); at++) {
      packet.bind(packets[at]);
      if (packet.length > MAX_FRAME)
        throw this.unwritable(`a frame of ${packet.length} bytes is over the limit of ${MAX_FRAME}`);
      this.writePacket(packet);
      packet.free();
    }
    return at - start;
  }

  flush(): void {
    this.output.flush();
  }

  ready(): Promise<void> {
    return this.output.ready();
  }

  close(): Promise<void> {
    this.finish(this.context.linkType);
    return this.output.close(this.context.signal);
  }

  /** Adds a record, and the headers that it needs before it; or throws, having added nothing. */
  protected abstract writePacket(packet: Packet): void;

  /** Adds what must come last, such as the header of a capture that has had no packet to name its link type. */
  protected abstract finish(linkType: number): void;

  protected putFrame(packet: Packet, length: number): void {
    transfer(this.output.arena, packet.event(), 0, length, this.output.at, false);
    this.output.at += length;
  }

  protected unwritable(reason: string): RingwayError {
    return new RingwayError("ERR_UNWRITABLE", this.output.name, reason);
  }
}

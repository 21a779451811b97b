import type { Packet } from "../../packet/index.js";
import { BlockType, MOST_INTERFACES, padTo4, Pcapng } from "./format.js";
import { CaptureWriter } from "./writer.js";

const NANOSECONDS = 9;
/** An interface block with the resolution option and the end of options. */
const INTERFACE_SIZE = Pcapng.InterfaceSize + 12;
/** The last whole second that 64 bits of nanoseconds hold. */
const LAST_SECOND = 18_446_744_072;

/** Describes one interface for each pair of a packet's interface number and link type, in order of appearance. */
export class PcapngWriter extends CaptureWriter {
  /** The section's interfaces, by pair. */
  private readonly ids = new Map<number, number>();
  /** Where the section's first interface cuts frames; 0 if it does not. */
  private snapLength = 0;

  protected writePacket(packet: Packet): void {
    if (packet.hasTimestamp) this.writeTimed(packet);
    else this.writeSimple(packet);
  }

  protected finish(linkType: number): void {
    if (this.ids.size === 0) this.startSection(linkType << 16, 0);
  }

  private writeTimed(packet: Packet): void {
    const { output } = this;
    const { seconds, length } = packet;
    if (seconds < 0 || seconds > LAST_SECOND)
      throw this.unwritable(`times from 1970 to 2554 can be written, not ${seconds} seconds`);
    const pair = pairOf(packet);
    const tooLong = this.snapLength > 0 && length > this.snapLength;
    if (this.ids.size === 0 || tooLong || this.ids.size === MOST_INTERFACES) this.startSection(pair, 0);
    const id = this.ids.get(pair) ?? this.addInterface(pair, 0);
    const size = Pcapng.PacketSize + padTo4(length);
    output.put(BlockType.EnhancedPacket);
    output.put(size);
    output.put(id);
    output.arena.kernel.joinTimestamp(output.at, packet.event());
    output.at += 8;
    output.put(length);
    output.put(Math.max(0, packet.wireLength));
    this.finishPacket(packet, length, size);
  }

  /**
   * Only a simple packet block has no timestamp. It belongs to the section's first interface and is cut
   * at that one's snap length, so a packet that does not suit the section starts a new one.
   */
  private writeSimple(packet: Packet): void {
    const { output } = this;
    const { length } = packet;
    const wireLength = length === 0 ? 0 : Math.max(length, packet.wireLength);
    const pair = pairOf(packet);
    if (this.ids.get(pair) !== 0 || Math.min(wireLength, this.snapLength || wireLength) !== length) {
      this.startSection(pair, length < wireLength ? length : 0);
    }
    const size = Pcapng.SimplePacketSize + padTo4(length);
    output.put(BlockType.SimplePacket);
    output.put(size);
    output.put(wireLength);
    this.finishPacket(packet, length, size);
  }

  private finishPacket(packet: Packet, length: number, size: number): void {
    const { output } = this;
    this.putFrame(packet, length);
    output.arena.view.setInt32(output.at, 0);
    output.at += padTo4(length) - length;
    output.put(size);
  }

  private startSection(pair: number, snapLength: number): void {
    const [version, unknownLength] = [1, -1];
    const words = [
      BlockType.Section,
      Pcapng.SectionSize,
      Pcapng.ByteOrderMagic,
      version,
      unknownLength,
      unknownLength,
      Pcapng.SectionSize,
    ];
    for (const word of words) this.output.put(word);
    this.ids.clear();
    this.snapLength = snapLength;
    this.addInterface(pair, snapLength);
  }

  private addInterface(pair: number, snapLength: number): number {
    const resolution = [Pcapng.ResolutionOption | (1 << 16), NANOSECONDS];
    const words = [
      BlockType.Interface,
      INTERFACE_SIZE,
      pair >>> 16,
      snapLength,
      ...resolution,
      0,
      INTERFACE_SIZE,
    ];
    for (const word of words) this.output.put(word);
    this.ids.set(pair, this.ids.size);
    return this.ids.size - 1;
  }
}

function pairOf(packet: Packet): number {
  return packet.interface | (packet.linkType << 16);
}

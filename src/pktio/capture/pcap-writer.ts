import type { Packet } from "../../packet/index.js";
import { MAX_FRAME, Pcap } from "./format.js";
import { CaptureWriter } from "./writer.js";

const VERSION_2_4 = 2 | (4 << 16);

export class PcapWriter extends CaptureWriter {
  private fileLinkType = -1;

  protected writePacket(packet: Packet): void {
    const { output } = this;
    const { linkType, seconds, length } = packet;
    if (seconds >>> 0 !== seconds)
      throw this.unwritable(`pcap holds times from 1970 to 2106, not ${seconds} seconds`);
    if (linkType !== this.fileLinkType) this.adoptLinkType(linkType);
    output.put4(seconds, packet.nanoseconds, length, Math.max(0, packet.wireLength));
    this.putFrame(packet, length);
  }

  protected finish(linkType: number): void {
    this.ensureHeader(linkType);
  }

  private adoptLinkType(linkType: number): void {
    this.ensureHeader(linkType);
    if (linkType === this.fileLinkType) return;
    throw this.unwritable(
      `pcap cannot hold mixed link types (${this.fileLinkType} and ${linkType}), so it ends where they first differ; write to a .pcapng file`,
    );
  }

  private ensureHeader(linkType: number): void {
    if (this.fileLinkType >= 0) return;
    for (const word of [Pcap.NanosecondMagic, VERSION_2_4, 0, 0, MAX_FRAME, linkType]) this.output.put(word);
    this.fileLinkType = linkType;
  }
}

import { checkChoice, checkInteger, checkOptions, invalidArgument, RingwayError } from "../../shm/index.js";
import { fold } from "../checksums.js";
import { Ipv4, Ipv6 } from "../fields/ip.js";
import { isEthernet } from "../fields/link.js";
import { Headers, IPV6_HEADER } from "../headers.js";
import type { Packet } from "../packet.js";
import { ETHERNET_HEADER, EtherType, Proto } from "../protocols.js";
import { Gre, VXLAN_HAS_ID, VXLAN_PORT } from "../tunnels/reader.js";
import { declaredFcs, offloadLevel, reframe } from "../tunnels/reframe.js";
import { buildFrame, linkTypeOf, sumBytes } from "./build.js";
import type { FrameFields } from "./fields.js";

/** The outer headers that a `Tunnel` puts on packets. */
export interface TunnelOptions {
  /** `"vxlan"` and `"gretap"` carry the whole Ethernet frame, and `"gre"` its IP packet. */
  kind: "vxlan" | "gre" | "gretap";
  /** VXLAN's network identifier, which it needs, or GRE's key. */
  id?: number;
  /** VXLAN's destination port; 4789 by default. */
  port?: number;
  /** The outer headers, as for `buildFrame`. */
  ethernet?: FrameFields["ethernet"];
  /** The outer IP header. */
  ip: NonNullable<FrameFields["ip"]>;
}

/** RFC 7348 asks for a source port from here up that depends on the inner flow, so that routers can spread the flows. */
const FIRST_DYNAMIC_PORT = 0xc000;

/** The outer headers, around nothing. */
function emptyFrame({ kind, id, port, ethernet, ip }: TunnelOptions): Uint8Array {
  if (typeof ip !== "object" || ip === null) throw invalidArgument("tunnel", "ip", "an object", ip);
  const payload = new Uint8Array(id === undefined ? 4 : 8);
  const header = new DataView(payload.buffer);
  if (kind === "vxlan") {
    checkInteger("tunnel", "id", id!, 0, 2 ** 24 - 1);
    header.setUint8(0, VXLAN_HAS_ID);
    header.setInt32(4, id! << 8);
    const dstPort = checkInteger("tunnel", "port", port ?? VXLAN_PORT, 0, 0xffff);
    return buildFrame({ ethernet, ip, udp: { srcPort: 0, dstPort }, payload });
  }
  if (port !== undefined) throw invalidArgument("tunnel", "port", "left out of GRE", port);
  if (id !== undefined) {
    header.setUint16(0, Gre.HasKey);
    header.setUint32(4, checkInteger("tunnel", "id", id, 0, 2 ** 32 - 1));
  }
  return buildFrame({ ethernet, ip: { ...ip, proto: Proto.Gre }, payload });
}

/** Puts packets in a VXLAN or GRE tunnel. The outer headers are built once, and wrapping allocates nothing on the heap. */
export class Tunnel {
  private readonly kind: TunnelOptions["kind"];
  private readonly linkType: number;
  /** The outer headers, which are finished here for each packet and then copied. */
  private readonly bytes: Uint8Array;
  private readonly view: DataView;
  private readonly outer = new Headers();
  /** The sum of the IPv4 header's words, less the three that change. */
  private readonly fixedSum: number;
  private nextId: number;

  constructor(options: TunnelOptions) {
    checkOptions("tunnel", options, ["kind", "id", "port", "ethernet", "ip"]);
    this.kind = checkChoice("tunnel", "kind", options.kind, ["vxlan", "gre", "gretap"]);
    this.linkType = linkTypeOf(options);
    const bytes = (this.bytes = emptyFrame(options));
    this.view = new DataView(bytes.buffer);
    this.outer.parse(this.view, 0, bytes.length, bytes.length, this.linkType);
    const { l3, l4 } = this.outer;
    const fixed = bytes.slice(l3, l4).fill(0, Ipv4.Length, Ipv4.Flags).fill(0, Ipv4.Checksum, Ipv4.Src);
    this.fixedSum = sumBytes(fixed);
    this.nextId = options.ip.id ?? 0;
  }

  /** Puts the outer headers in front of a packet. False, having changed nothing, if the pool has no room. */
  wrap(packet: Packet): boolean {
    const { kind, bytes, outer } = this;
    const carriesFrame = kind !== "gre";
    if (carriesFrame ? !isEthernet(packet) : packet.ipVersion === 0) {
      const reason = `${kind} carries ${carriesFrame ? "Ethernet frames" : "IP packets"}, and this packet is not one`;
      throw new RingwayError("ERR_INVALID_STATE", "tunnel", reason);
    }
    const offload = offloadLevel(packet);
    if (offload === "inner") {
      const reason = "a frame that stands for several can be in only one tunnel, and this one is already";
      throw new RingwayError("ERR_UNSUPPORTED", "tunnel", reason);
    }
    const start = carriesFrame ? 0 : packet.l3Offset;
    const wireLength = Math.max(packet.length, packet.wireLength);
    const end =
      carriesFrame && offload === "none"
        ? Math.max(ETHERNET_HEADER, wireLength - declaredFcs(packet))
        : Math.min(wireLength, packet.ipEnd);
    this.finishHeaders(packet, bytes.length + end - start, offload !== "none");
    if (!reframe(packet, 0, bytes.length, start, end, this.linkType)) return false;
    packet.copyIn(0, bytes);
    // UDP may go without a checksum only over IPv4.
    if (kind === "vxlan" && outer.ipVersion === 6) packet.computeChecksums();
    return true;
  }

  /** Sets what differs from packet to packet, for an outer frame that ends at `end`. */
  private finishHeaders(packet: Packet, end: number, isOffloaded: boolean): void {
    const { kind, view } = this;
    const { ipVersion, l3, l4 } = this.outer;
    const length = end - l3 - (ipVersion === 4 ? 0 : IPV6_HEADER);
    // A frame that stands for several gets its lengths when it is cut up. Until then, 0 means the rest of the frame.
    const fits = length <= 0xffff;
    if (!fits && !isOffloaded)
      throw new RingwayError("ERR_TOO_LARGE", "tunnel", `IP's length field holds up to 65535, not ${length}`);
    view.setUint16(l3 + (ipVersion === 4 ? Ipv4.Length : Ipv6.Length), fits ? length : 0);
    if (ipVersion === 4) {
      view.setUint16(l3 + Ipv4.Id, this.nextId);
      view.setUint16(l3 + Ipv4.Checksum, ~fold(this.fixedSum + (fits ? length : 0) + this.nextId));
      // Its segments will take the identifications that follow.
      this.nextId = (this.nextId + (isOffloaded ? Math.ceil(length / packet.offloadSize) : 1)) & 0xffff;
    }
    if (kind === "vxlan") {
      view.setUint16(l4, FIRST_DYNAMIC_PORT | packet.flowHash);
      // The length, and no checksum.
      view.setInt32(l4 + 4, fits ? (end - l4) << 16 : 0);
    } else {
      view.setUint16(l4 + 2, kind === "gre" ? packet.etherType : EtherType.BridgedEthernet);
    }
  }
}

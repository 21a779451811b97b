/**
 * Where a packet's headers lie, in one word of its event header, so that they are parsed once and not by
 * every stage. It holds no address or port: those are read from the frame, and so writing them changes nothing here.
 *
 * A word below 0 is a shape. Only a packet whose headers lie in its first segment, which it does not share,
 * ever has one. 0 means not parsed yet. A word above 0 means that no shape may be kept: the bytes have been
 * shared, or their address has been handed out, and so they may change unseen.
 */
// prettier-ignore
export const enum Shape {
  Unparsed = 0,
  Exposed = 1,
  ProtoMask = 255,      // bits 0 to 7
  L4Shift = 8,          // bits 8 to 15: 1 + the transport header's offset, or 0
  L4Mask = 255,
  L3Shift = 16,         // bits 16 to 22: 1 + the IP header's offset, or 0
  L3Mask = 127,
  L4WordsShift = 23,    // bits 23 to 26: the transport header's length in 32-bit words, or 0 if it is not whole
  L4WordsMask = 15,
  VersionShift = 27,    // bits 27 and 28: half the IP version, or 0
  VersionMask = 3,
  HasPorts = 0x20000000,
  /** Untagged Ethernet, IPv4 without options, and a whole TCP or UDP header: see `Plain`. */
  IsPlain = 0x40000000,
  Parsed = -2147483648,
  /** A shape shifted by this is -1 for a plain frame, and for nothing else. */
  PlainShift = 30,
  /** The shape of a plain frame, less its protocol and the length of its transport header. */
  PlainFrame = -267443456,
}

/** Offsets in a plain frame. */
export const enum Plain {
  Type = 12,
  L3 = 14,
  Service = 15,
  TotalLength = 16,
  Fragment = 20,
  Ttl = 22,
  IpChecksum = 24,
  Src = 26,
  Dst = 30,
  L4 = 34,
  DstPort = 36,
  UdpLength = 38,
  UdpChecksum = 40,
  TcpOffset = 46,
  TcpChecksum = 50,
}

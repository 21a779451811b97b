/** The link types that the parser reads, as numbered in tcpdump.org's registry. Packets may carry any other. */
export const LinkType = Object.freeze({
  Null: 0,
  Ethernet: 1,
  Ppp: 9,
  /** What some systems wrote for `Raw`. */
  RawLinux: 12,
  RawOpenBsd: 14,
  PppHdlc: 50,
  Pppoe: 51,
  Raw: 101,
  CiscoHdlc: 104,
  Wifi: 105,
  Loop: 108,
  LinuxCooked: 113,
  Pflog: 117,
  Radiotap: 127,
  Ipv4: 228,
  Ipv6: 229,
  Nflog: 239,
  Pktap: 258,
  LinuxCooked2: 276,
});

/** IP protocol numbers, from IANA's registry. */
export const enum Proto {
  HopByHop = 0,
  Icmp = 1,
  Tcp = 6,
  Udp = 17,
  Routing = 43,
  Fragment = 44,
  Icmpv6 = 58,
  DestinationOptions = 60,
  Sctp = 132,
}

export const enum EtherType {
  /** Values up to this are an 802.3 length. */
  MaxLength = 1500,
  Ipv4 = 0x0800,
  BridgedEthernet = 0x6558,
  Vlan = 0x8100,
  Ipv6 = 0x86dd,
  Mpls = 0x8847,
  MplsMulticast = 0x8848,
  PppoeSession = 0x8864,
  JumboLlc = 0x8870,
  ProviderVlan = 0x88a8,
  BackboneTag = 0x88e7,
  VnTag = 0x8926,
  PortExtenderTag = 0x893f,
  OldProviderVlan = 0x9100,
}

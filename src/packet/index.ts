export {
  addressBytes,
  AddressSize,
  addressText,
  type AddressValue,
  addressWords,
  formatAddress,
  formatIpv4,
  formatIpv6,
  ipv4Number,
  parseAddress,
} from "./addresses.js";
export { BufferView, copyShort, SHORT_COPY } from "./buffer-view.js";
export type { ChecksumStatus } from "./checksum-status.js";
export { adjustChecksum, fold } from "./checksums.js";
export { EventView } from "./event-view.js";
export { describeFlow, type Flow, FLOW_KEY_WORDS, Key, symmetricHash } from "./flow-key.js";
export { Packet } from "./packet.js";
export { EtherType, LinkType, Proto } from "./protocols.js";
export { crc32c } from "./crc32c.js";
export type { Arp } from "./arp.js";
export type { ParseError } from "./parse-errors.js";
export { setSctpChecksum } from "./sctp.js";
export { buildFrame, buildPacket } from "./building/build.js";
export type { FrameFields } from "./building/fields.js";
export { PacketTemplate } from "./building/template.js";
export { Tunnel, type TunnelOptions } from "./building/tunnel.js";
export type { TunnelKind } from "./tunnels/reader.js";
export { transfer } from "./segments.js";
export {
  annexOf,
  entryOption,
  extendOptions,
  fcsLengthOf,
  hasAnnex,
  MOST_OPTION_BYTES,
  nextOption,
  openAnnex,
  setOffload,
  Option,
  OPTION_HEADER,
  originOf,
} from "./notes.js";
export { Ecn, TcpFlag } from "./constants.js";
export { gatherColumns, gatherPlainKeys, type PacketColumns } from "./columns.js";

// SCTP's checksum: a CRC-32C over its header and chunks, with no pseudo-header, which is stored low byte first.
import type { BufferView } from "./buffer-view.js";
import type { ChecksumStatus } from "./checksum-status.js";
import { feed, feedZeros } from "./crc32c.js";
import type { Headers } from "./headers.js";
import { Proto } from "./protocols.js";
import * as chain from "./segments.js";

export const CHECKSUM = 8;
const HEADER = 12;

function swapped(word: number): number {
  return (word << 24) | ((word & 0xff00) << 8) | ((word >> 8) & 0xff00) | (word >>> 24);
}

function feedRange(register: number, bytes: BufferView, at: number, end: number): number {
  const { arena } = bytes;
  const event = bytes.checkRange(at, end - at);
  for (let count; at < end; at += count) {
    const address = chain.addressAt(arena, event, at);
    count = Math.min(end - at, chain.runAt(arena, event, at));
    register = feed(register, arena.bytes, address, address + count);
  }
  return register;
}

/** What the checksum field should hold, read as a big-endian word. The field itself counts as zeros. */
function checksumOf(bytes: BufferView, start: number, end: number): number {
  const header = feedZeros(feedRange(-1, bytes, start, start + CHECKSUM), 4);
  return swapped(~feedRange(header, bytes, start + HEADER, end));
}

export function setSctpChecksum(bytes: BufferView, start: number, end: number): void {
  bytes.setUint32(start + CHECKSUM, checksumOf(bytes, start, end));
}

/** Whether this is SCTP, and all that its checksum covers is here. */
export function isWhole(bytes: BufferView, { proto, payload, fragment, l3End }: Headers): boolean {
  return proto === Proto.Sctp && payload >= 0 && !fragment && l3End <= bytes.length;
}

export function verify(bytes: BufferView, headers: Headers): ChecksumStatus {
  if (!isWhole(bytes, headers)) return "unverifiable";
  const { l4, l3End } = headers;
  return bytes.getInt32(l4 + CHECKSUM) === checksumOf(bytes, l4, l3End) ? "good" : "bad";
}

/**
 * The bits of the checksum field that flip when the bits `flipped` of the `size` bytes at `offset` do. A CRC is linear,
 * so that depends only on how far the packet's end is. A fragment does not tell that, and gets 0.
 */
export function changeFor(headers: Headers, offset: number, size: number, flipped: number): number {
  const { l4, l3End } = headers;
  const end = Math.min(offset + size, l3End);
  if (headers.payload < 0 || headers.fragment || end <= l4 || offset >= end) return 0;
  let register = 0;
  for (let at = Math.max(offset, l4); at < end; at++) {
    const isInField = at >= l4 + CHECKSUM && at < l4 + HEADER;
    const byte = isInField ? 0 : (flipped >> (8 * (offset + size - 1 - at))) & 0xff;
    register = feedZeros(register ^ byte, 1);
  }
  return swapped(feedZeros(register, l3End - end));
}

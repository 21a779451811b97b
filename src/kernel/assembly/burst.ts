// What a pipeline does to every packet of a burst. In JavaScript, each of these loops takes several times as long.
import { EventHeader } from "../layout/event";
import { Plain, Shape } from "../layout/shape";
import { PoolHeader, Slab } from "../layout/slab";
import { heldAt } from "./event";
import { addressMask, arenaSize, self } from "./thread";

const ETHERNET = 1;
export const TCP = 6;
export const UDP = 17;
/** The EtherType of IPv4, and the version and length of a header without options, as a little-endian load sees them. */
export const IPV4_WITHOUT_OPTIONS = 0x450008;
/** In the word at `Plain.Fragment`: the flag for more fragments, the fragment's offset, and the protocol. */
const FRAGMENT_AND_PROTO = 0xff00ff3f;

export function eventsLength(list: i32, count: i32): f64 {
  const mask = addressMask;
  const size = arenaSize;
  const owner = self;
  let bytes: i64 = 0;
  for (let i = 0; i < count; i++) {
    const handle = load<i32>(list + (i << 2));
    const event = handle & mask;
    if (<u32>event >= size || !inline.always(heldAt(event, handle, owner))) return <f64>(-1 - i);
    bytes += load<i32>(event, EventHeader.Length);
  }
  return <f64>bytes;
}

export function eventsSend(list: i32, count: i32, to: i32, mark: i32, counter: i32): i32 {
  const mask = addressMask;
  const owner = self;
  const first = to;
  let sent = load<i32>(counter);
  for (const end = list + (count << 2); list < end; list += 4) {
    const handle = load<i32>(list);
    if (!inline.always(heldAt(handle & mask, handle, owner))) continue;
    // One step.
    store<i32>(handle & mask, mark, EventHeader.Owner);
    store<i32>(counter, ++sent);
    store<i32>(to, handle);
    to += 4;
  }
  return (to - first) >> 2;
}

export function eventsGone(list: i32, count: i32): i32 {
  const mask = addressMask;
  let gone = 0;
  for (const end = list + (count << 2); list < end; list += 4) {
    const handle = load<i32>(list);
    if (handle > 0) gone += <i32>(load<i32>(handle & mask, EventHeader.Tag) != handle);
  }
  return gone;
}

export function eventsAlike(list: i32, count: i32): i32 {
  const mask = addressMask;
  const first = load<i32>(load<i32>(list) & mask, EventHeader.Slab);
  if (load<i32>(first, Slab.HoldsPacks) != 0) return 1;
  for (let i = 1; i < count; i++) {
    const slab = load<i32>(load<i32>(list + (i << 2)) & mask, EventHeader.Slab);
    if (slab != first && (kindIn(slab) != kindIn(first) || load<i32>(slab, Slab.HoldsPacks) != 0)) return i;
  }
  return count;
}

function kindIn(slab: i32): i32 {
  return load<i32>(load<i32>(slab, Slab.Pool), PoolHeader.Kind);
}

/** The twin of `Headers.parsePlain` in packet/headers.ts. */
function plainShape(event: i32): i32 {
  const data = load<i32>(event, EventHeader.Data);
  const held = load<i32>(event, EventHeader.SegmentLength);
  if (held < Plain.L4 + 8 || load<u16>(event, EventHeader.LinkType) != ETHERNET) return Shape.Unparsed;
  if ((load<i32>(data, Plain.Type) & 0xffffff) != IPV4_WITHOUT_OPTIONS) return Shape.Unparsed;
  const proto = rotl<i32>(load<i32>(data, Plain.Fragment) & FRAGMENT_AND_PROTO, 8);
  let words = 2;
  if (proto != UDP) {
    if (proto != TCP || held < Plain.L4 + 20) return Shape.Unparsed;
    words = (<i32>load<u8>(data, Plain.TcpOffset)) >> 4;
    if (words < 5) return Shape.Unparsed;
  }
  const totalLength =
    ((<i32>load<u8>(data, Plain.TotalLength)) << 8) | (<i32>load<u8>(data, Plain.TotalLength + 1));
  const payload = Plain.L4 + (words << 2);
  if (payload > held || payload > Plain.L3 + totalLength) return Shape.Unparsed;
  return Shape.PlainFrame | (words << Shape.L4WordsShift) | proto;
}

export function packetsParse(list: i32, count: i32): void {
  const mask = addressMask;
  for (const end = list + (count << 2); list < end; list += 4) {
    const handle = load<i32>(list);
    if (handle <= 0) continue;
    const event = handle & mask;
    const obstacles =
      load<i32>(event, EventHeader.Shape) |
      load<i32>(event, EventHeader.Base) |
      atomic.load<i32>(event, EventHeader.Uses);
    if (obstacles == 0) store<i32>(event, inline.always(plainShape(event)), EventHeader.Shape);
  }
}

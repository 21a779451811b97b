// Reading one thing of every packet in a list, straight from the events' headers. A view would first have to be pointed at
// each packet, which costs more than the reading, and V8 takes several times as long to compile a loop that has one.
import { EventHeader, Plain, Shape, Stamp } from "../kernel/index.js";
import { type Arena, invalidArgument } from "../shm/index.js";
import { FLOW_KEY_WORDS, Key } from "./flow-key.js";

/** Arrays that each get one field of a burst's packets, by index. */
export interface PacketColumns {
  /** -1 for a packet that has been sent or freed. */
  wireLength?: Int32Array;
  /** NaN for such a packet, and for one that has no timestamp. */
  seconds?: Float64Array;
  /** 0 where `seconds` is NaN. */
  nanoseconds?: Int32Array;
}

function checkColumn(
  name: string,
  column: unknown,
  Kind: typeof Int32Array | typeof Float64Array,
  count: number,
): void {
  if (column === undefined || (column instanceof Kind && column.length >= count)) return;
  throw invalidArgument("burst", name, `a long enough ${Kind.name}, for ${count} packets`, column);
}

/** Fills the columns for the `count` handles from `words[first]` on. */
export function gatherColumns(arena: Arena, first: number, count: number, into: PacketColumns): void {
  const { words, doubles, addressMask, thread } = arena;
  const { wireLength, seconds, nanoseconds } = into;
  checkColumn("wireLength", wireLength, Int32Array, count);
  checkColumn("seconds", seconds, Float64Array, count);
  checkColumn("nanoseconds", nanoseconds, Int32Array, count);
  for (let i = 0; i < count; i++) {
    const handle = words[first + i];
    const header = (handle & addressMask) >> 2;
    let length = -1;
    let stamp: number = Stamp.Untimed;
    if (words[header] === handle && words[header + (EventHeader.Owner >> 2)] === thread) {
      length = words[header + (EventHeader.Length >> 2)] + words[header + (EventHeader.Missing >> 2)];
      stamp = words[header + (EventHeader.Nanoseconds >> 2)];
    }
    if (wireLength !== undefined) wireLength[i] = length;
    if (seconds !== undefined)
      seconds[i] = stamp < 0 ? NaN : doubles[(header >> 1) + (EventHeader.Seconds >> 3)];
    if (nanoseconds !== undefined) nanoseconds[i] = stamp & Stamp.Nanoseconds;
  }
}

/**
 * Writes the flow keys of the handles from `words[first + from]` on, each at its index in `into`, for as long as they are this
 * thread's and known to be plain frames. It leaves the words that IPv4 does not use as they are. Returns the index that it has come to.
 */
export function gatherPlainKeys(
  arena: Arena,
  first: number,
  from: number,
  count: number,
  into: Int32Array,
): number {
  const { words, view, addressMask, thread } = arena;
  let i = from;
  for (let at = from * FLOW_KEY_WORDS; i < count; i++, at += Key.Proto + 1) {
    const handle = words[first + i];
    const header = (handle & addressMask) >> 2;
    if (words[header] !== handle || words[header + (EventHeader.Owner >> 2)] !== thread) break;
    const shape = words[header + (EventHeader.Shape >> 2)];
    if (shape >> Shape.PlainShift !== -1) break;
    const data = words[header + (EventHeader.Data >> 2)];
    into[at + Key.Src] = view.getInt32(data + Plain.Src);
    into[at + Key.Dst] = view.getInt32(data + Plain.Dst);
    into[at + Key.Ports] = view.getInt32(data + Plain.L4);
    into[at + Key.Proto] = (4 << 8) | (shape & Shape.ProtoMask);
  }
  return i;
}

// Flows that have been counted, as they pass between threads and to the output.

/** A flow's totals, as doubles. The first four are all that most packets touch. */
export const enum Total {
  Packets,
  /** Of the frames on the wire. */
  Bytes,
  LastSeconds,
  LastNanoseconds,
  /** Of the IP packets in the frames, which is what IPFIX means by octets. */
  IpBytes,
  FirstSeconds,
  FirstNanoseconds,
  Size,
}

/** The words of a key. An IPv4 address takes the first of its four, and the rest are 0. */
export const enum Key {
  Src = 0,
  Dst = 4,
  Ports = 8,
  VersionAndProto = 9,
  Size = 10,
}

/** Flows in two flat arrays, which may be longer than they need be. */
export interface FlowRecords {
  count: number;
  /** `Key.Size` for each flow. */
  keys: Int32Array;
  /** `Total.Size` for each flow. The first time is `Infinity` and the last `-Infinity` if no packet had one. */
  totals: Float64Array;
}

export interface OrderedFlows {
  records: FlowRecords;
  /** The flows' numbers. */
  order: Int32Array;
}

/** In shared memory, so that a stage's result is not copied. */
export function sharedDoubles(length: number): Float64Array {
  return new Float64Array(new SharedArrayBuffer(8 * length));
}

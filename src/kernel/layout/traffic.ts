/** The state of one `gen:` port. Private to its thread. */
// prettier-ignore
export const enum Traffic {
  Size = 0,       // i32  of a frame
  Flows = 4,      // i32
  FirstFlow = 8,  // i32  this port makes only the packets of OwnFlows flows, from this one on
  OwnFlows = 12,  // i32
  Random = 16,    // i32  the state of the generator that chooses flows
  Drawn = 20,     // i32  how many packets the last draw went through, made by this port or not
  // The next three are those of the first packet of the draw. None of the others is in a later second, or past a multiple of 2^32.
  Seconds = 24,   // f64
  Microseconds = 32, // i32
  Sequence = 36,  // u32  the lower half of its number
  FixedSum = 40,  // i32  the sum of the template's IP header, in little-endian words
  ServerPorts = 48, // 4 × u16, in network byte order
  Template = 64,  //      the first bytes of a frame of flow 0, without its checksum, ports and the lower half of its number
  Spare = 128,    //      where the start of a short frame, or of one in several segments, is put together
  Draws = 192,    //      a Draw for each packet that is to be made
  MostDraws = 256,
}

// prettier-ignore
export const enum Draw {
  Flow = 0,   // i32
  Offset = 4, // i32  the packet's number, less that of the draw's first
  Size = 8,
}

/** A generated frame is plain UDP, and then this. */
export const enum Generated {
  Sequence = 42,
  Padding = 50,
  /** So many bytes are written in whole words, whatever the frame's size. */
  Written = 64,
}

/** The linear congruential generator of Numerical Recipes. */
export const enum Lcg {
  Multiplier = 1664525,
  Increment = 1013904223,
}

export const enum FlowBurst {
  /** The most keys that are looked up at once. */
  Keys = 256,
  /** A key's bytes, and where in them its parts are. packet/flow-key.ts has the same in words. */
  KeySize = 40,
  Dst = 16,
  Ports = 32,
  Proto = 36,
}

/**
 * The start of a flow table's memory, which is its own and no part of an arena. The slots, the flows and the tails
 * of their IPv6 keys follow. tables/flow/slots.ts and store.ts say what those hold.
 */
// prettier-ignore
export const enum FlowSearch {
  Secrets = 0,      // i32  36 of them, as tables/flow/hash.ts orders them; written once, like the next five
  SlotBits = 144,   // i32  there are 2 to this power
  Flows = 148,      // u32  address of the flows
  FlowSize = 152,   // i32
  Tails = 156,      // u32  address of the tails
  TailShift = 160,  // i32  a key's number, shifted right by this, is that of its tail
  Loaded = 164,     // i32  the kernel: a sum of what it has loaded ahead, so that no compiler leaves those loads out
  Hashes = 256,     // i32  the kernel: for each key of a burst
  Numbers = 1280,   // i32  the kernel: for each key, the number of the table's that equals it, or -1
  Heads = 2304,     // v128 the kernel: for each key, the four words that a flow would hold of it
  Places = 6400,    // u32  the kernel: the addresses to load ahead, up to two for each key
  Keys = 8448,      // the table: the burst's keys
  Slots = 18688,
}

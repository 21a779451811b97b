/**
 * A longest-prefix table is a trie for each IP version, after Gupta, Lin and McKeown's DIR scheme, which DPDK's `rte_lpm`
 * also follows. The root is indexed by an address's first 16 bits, and each node below it by the next 8.
 *
 * An entry is an i32: the value of the longest prefix that covers it, `NoValue`, or the complement of a node's address.
 * Values are pushed down to the last entry on each path, so a look-up's answer is one word, which changes in one store.
 *
 * The holder of the arena's lock writes everything. Readers look only at entries and at `Retired`.
 */
// prettier-ignore
export const enum Trie {
  NoValue = -1,
  RootBits = 16,
  NodeBits = 8,
  /** A root or node is its entries, and then a byte for each: the length of the prefix whose value it has or passes down. */
  NodeSize = 1280,
  /** In a free node, the address of the next. It lies among the lengths, where no reader looks. */
  NextFree = 1024,
}

/** Nodes are cut from the bottom of the space that is left, and rules from its top. */
// prettier-ignore
export const enum PrefixHeader {
  /**
   * i32: counts the nodes that have been taken out of a trie, each before it can be used again. A reader that finds it
   * the same before and after a walk has not strayed into a node that now serves other addresses.
   */
  Retired = 0,
  Count = 128,       // i32  prefixes in the table
  Bottom = 132,      // u32  where the space that was never used starts
  Top = 136,         // u32  and where it ends
  FreeNodes = 140,   // u32  the first of a list, or 0
  FreeRules = 144,   // u32  the same
  Buckets = 148,     // u32  the address of the rules' hash table, which follows the nodes' and rules' space
  BucketShift = 152, // i32  32 less the bits of a bucket's number
  Multiplier = 156,  // i32  random and odd: hashes a rule's key
  ChangeWords = 160, // i32  the length in words of the address that is being added or deleted, or 0 between changes
  ChangeLength = 164, // i32 its prefix length
  ChangeAddress = 168, //    its words
  Root4 = 256,
  Root6 = 327936,
  Nodes = 655616,
}

/** A prefix as it was added. The tries are worked out from the rules, which also keep the prefixes that longer ones hide. */
// prettier-ignore
export const enum PrefixRule {
  Key = 0,   // i32  says which entries the prefix covers
  Value = 4, // i32
  Next = 8,  // u32  the next rule of its bucket or of the free list, or 0
  Size = 12,
}

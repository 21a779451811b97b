// The data races that the algorithms intend. Any other race fails its check.
//
// An entry allows, `within` the checks whose names match, a race on a `field` between `one` access and an `other`. The check
// `shownBy` must still have it, so that no entry outlives its race and hides a new one.

export const MEANT_RACES = [
  {
    within: /^ring: .*two readers/,
    field: /^ring\.Slots$/,
    one: /^plain read in ringPop$/,
    other: /^plain write in ringPush$/,
    shownBy: "ring: a writer and two readers",
    reason:
      "One of several readers copies slots before it moves Head. A writer can reuse them only after another reader " +
      "has moved Head, and then this one's CAS fails and its copy is thrown away.",
  },
  {
    within: /^slab:/,
    field: /^element\.Buffer$/,
    one: /^plain read in eventAlloc$/,
    other: /^plain write /,
    shownBy: "slab: one thread takes while another takes two and gives one back",
    reason:
      "A taker copies a batch, which lies in a free element's buffer, before it moves Top. If another thread has taken " +
      "that element and is writing to it, Top's change count has moved, so the CAS fails and the copy is thrown away.",
  },
  {
    within: /^reclaim:/,
    field: /^segment\.Uses$/,
    one: /^plain read in JavaScript$/,
    other: /^atomic write in eventFree$/,
    shownBy: "reclaim: a packet is unshared while its reference is freed",
    reason:
      "A packet's holder reads the count of uses plainly to see whether it may write, while another thread frees its " +
      "reference. An old count only makes it copy or refuse. A new one lets it write, and no processor makes a store " +
      "visible before the load that it depends on, so that store follows the other's reads.",
  },
  {
    within: /^timer:/,
    field: /^timer\.(Queue|Value)$/,
    one: /^plain read /,
    other: /^\w+ write in (timerCancel|wheelRecover)$/,
    shownBy: "timer: free against expiry, one dies",
    reason:
      "Expiry reads a timer's queue, generation and value before its CAS on the word, after which the timer may be " +
      "reused. Whoever frees the timer changes the word first, so the CAS fails and what was read is thrown away.",
  },
  {
    within: /^timer:/,
    field: /^timer\.Changed$/,
    one: /^atomic read /,
    other: /^plain write /,
    shownBy: "timer: set, cancel and expiry",
    reason:
      "Whoever has a timer on its way through the stack of changes rewrites its link plainly, while another setter " +
      "tries a CAS from 0. Neither the old link nor the new one is 0, so that CAS fails whichever it sees.",
  },
  {
    within: /^timer:/,
    field: /^wheel\.Changes$/,
    one: /^plain /,
    other: /^plain write /,
    shownBy: "timer: set, cancel and expiry",
    reason:
      "This count only decides when a setter files the changes itself. A lost update moves that moment, and an " +
      "atomic add would cost every change.",
  },
];

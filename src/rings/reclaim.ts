// What a dead thread leaves in rings.
import { BlockKind, Losses, RecordState, RingEnd, RingFlag, RingHeader } from "../kernel/index.js";
import { type Arena, type Leaver, lossesOf, onReclaim, onRepair, Phase, setOwner } from "../shm/index.js";

function settle({ arena, thread, kernel }: Leaver, end: number): void {
  const { words, doubles } = arena;
  const ring = words[(end + RingEnd.Ring) >> 2];
  const flags = words[(ring + RingHeader.Flags) >> 2];
  const writes = words[(end + RingEnd.Role) >> 2] === RingHeader.Writers;
  const staged = words[(end + RingEnd.End) >> 2] - words[(end + RingEnd.First) >> 2];
  const lostItems = (lossesOf(thread) + Losses.Items) >> 3;
  kernel.ringRecover(ring);
  if (flags & RingFlag.Events) {
    kernel.endRecover(end);
  } else if (flags & RingFlag.Records && !writes) {
    // Records that its handler has had must not come again.
    kernel.recordRelease(end);
  } else if (flags & RingFlag.Records && staged > 0) {
    kernel.recordCommit(end, RecordState.Skip);
    doubles[lostItems]++;
  } else if (!(flags & RingFlag.Records)) {
    const taken = (end + RingEnd.Taken) >> 2;
    doubles[lostItems] += staged + words[taken];
    words[(end + RingEnd.End) >> 2] = words[(end + RingEnd.First) >> 2] = words[taken] = 0;
  }
}

/** Makes the events in a ring that nobody has open the thread's, and destroys it. */
function dissolve({ arena, thread, kernel }: Leaver, ring: number): void {
  const { words, addressMask } = arena;
  const field = (offset: RingHeader): number => words[(ring + offset) >> 2];
  if (field(RingHeader.Writers) + field(RingHeader.Readers) > 0) return;
  const count = field(RingHeader.Flags) & RingFlag.Events ? kernel.ringSize(ring) : 0;
  const first = field(RingHeader.Head);
  for (let i = 0; i < count; i++) {
    const handle = words[((ring + RingHeader.Slots) >> 2) + ((first + i) & (field(RingHeader.Capacity) - 1))];
    if (handle > 0) setOwner(arena, handle & addressMask, thread);
  }
  arena.directory.remove(ring);
}

/** The index in `words` of the count that includes an end. */
function countOf({ words }: Arena, end: number): number {
  return (words[(end + RingEnd.Ring) >> 2] + words[(end + RingEnd.Role) >> 2]) >> 2;
}

/** Hold the lock. */
export function releaseEnd(arena: Arena, end: number): void {
  arena.words[countOf(arena, end)]--;
  arena.heap.release(end);
}

onReclaim(Phase.Release, (leaver) => {
  for (const end of leaver.arena.heap.allOf(leaver.thread, BlockKind.RingEnd)) {
    settle(leaver, end);
    releaseEnd(leaver.arena, end);
  }
});

onReclaim(Phase.Inspect, (leaver) => {
  const { arena, thread, died } = leaver;
  for (const kind of died ? ([BlockKind.EventRing, BlockKind.RecordRing] as const) : [])
    for (const ring of arena.directory.endingWith(thread, kind)) dissolve(leaver, ring);
});

onRepair((arena) => {
  const counts = arena.heap.all(BlockKind.RingEnd).map((end) => countOf(arena, end));
  for (const count of counts) arena.words[count] = 0;
  for (const count of counts) arena.words[count]++;
});

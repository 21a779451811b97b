// Event queues, their tokens, and the order of what is sent from an ordered one.
//
// A scheduled queue has at most one token, which exists while it has work: the token sits in a lane of
// its group, or a thread has it. Whoever may have given a queue work calls `offer`, and so does whoever
// drops the token, so one of them always sees the other.
//
// Bursts of an ordered queue get tickets. The holder whose turn it is sends straight through. Others put
// what they send in their ticket's stash and reserve room for it, so that whoever ends the turn before
// can deliver it, and nobody waits for anybody.
import { ThreadEntry } from "../layout/arena";
import { EventHeader } from "../layout/event";
import { Group, QueueHeader, QueueMode, SchedulerState, Stash } from "../layout/queue";
import { RingEnd, RingHeader } from "../layout/ring";
import { copyWords } from "./bytes";
import { eventsGive, eventsTake } from "./event";
import { ringPop, ringPush, ringSize } from "./ring";
import { wake } from "./signal";
import { addressMask, self, threadEntry } from "./thread";

const ONE_CHANGE: i64 = 1 << 32;

/** Points one of the thread's roving RingEnds at a ring. */
export function aim(which: i32, ring: i32, withheld: i32): i32 {
  const end = inline.always(threadEntry(self)) + which;
  store<i32>(end, ring, RingEnd.Ring);
  store<i64>(end, 0, RingEnd.Seen);
  store<i32>(end, withheld, RingEnd.Withheld);
  return end;
}

export function schedulerState(): i32 {
  return threadEntry(self) + ThreadEntry.Scheduler;
}

/** Called on entering and leaving. Whoever destroys a queue waits for the threads that are in between. */
export function noteVisit(): void {
  const state = schedulerState();
  store<i32>(state, load<i32>(state, SchedulerState.Visits) + 1, SchedulerState.Visits);
}

export function laneOf(group: i32, priority: i32, lane: i32): i32 {
  return group + Group.Lanes + (priority * Group.LanesPerPriority + lane) * load<i32>(group, Group.LaneSize);
}

export function ownLane(): i32 {
  return 1 + (self % (Group.LanesPerPriority - 1));
}

export function canRun(queue: i32): bool {
  if (inline.always(ringSize(queue + QueueHeader.Ring)) == 0) return false;
  if (load<i32>(queue, QueueHeader.Mode) != QueueMode.Ordered) return true;
  return (
    atomic.load<i32>(queue, QueueHeader.Tickets) - atomic.load<i32>(queue, QueueHeader.Turn) < Stash.PerQueue
  );
}

/** Ends a step in which this thread came by a queue's token. `postTokens` must follow. */
export function stageToken(queue: i32): void {
  const end = inline.always(threadEntry(self)) + ThreadEntry.TokenEnd;
  store<i32>(end, queue, RingEnd.Staged);
  store<i32>(end, 0, RingEnd.First);
  store<i32>(end, 1, RingEnd.End);
}

/**
 * Puts the `count` staged tokens, which are of `queue`'s group and priority, in this thread's lane, where
 * their cache lines are likely to be. A lane has room for all.
 */
export function postTokens(queue: i32, count: i32): void {
  const group = load<i32>(queue, QueueHeader.Group);
  const isMember = load<i32>(group + ((self >> 5) << 2), Group.Members) & (1 << self);
  const lane = laneOf(group, load<i32>(queue, QueueHeader.Priority), isMember ? ownLane() : 0);
  inline.always(ringPush(inline.always(aim(ThreadEntry.TokenEnd, lane, 0)), 0, count, count));
  inline.always(wake(group + Group.Ready));
}

export function offer(queue: i32): void {
  if (
    load<i32>(queue, QueueHeader.Mode) == QueueMode.Plain ||
    atomic.load<i32>(queue, QueueHeader.HasToken) != 0
  )
    return;
  // One step.
  if (!canRun(queue) || atomic.cmpxchg<i32>(queue, 0, 1, QueueHeader.HasToken) != 0) return;
  inline.always(stageToken(queue));

  postTokens(queue, 1);
}

/**
 * Promises the thread's PromiseEnd room for up to `wanted` events, within Capacity plus `extra`, and returns for how many. Ordinary
 * pushes fill the ring to Capacity at most, and no more than Capacity is ever promised, so all always fit.
 * The change count matters: the amount alone can be the same again after the ring has filled.
 */
export function reserve(queue: i32, wanted: i32, extra: i32): i32 {
  const ring = queue + QueueHeader.Ring;
  const capacity = load<i32>(queue, QueueHeader.Capacity);
  while (true) {
    const state = atomic.load<i64>(queue, QueueHeader.Reserved);
    const head = atomic.load<i64>(ring, RingHeader.Head);
    const used = <i32>min<i64>(atomic.load<i64>(ring, RingHeader.Claim) - head, 2 * capacity);
    const count = min(wanted, min(capacity, capacity + extra - used) - <i32>state);
    if (count <= 0) return 0;
    // One step.
    if (atomic.cmpxchg<i64>(queue, state, state + ONE_CHANGE + count, QueueHeader.Reserved) != state)
      continue;
    store<i32>(inline.always(aim(ThreadEntry.PromiseEnd, ring, 0)), count, RingEnd.Promised);
    return count;
  }
}

export function promiseEnd(): i32 {
  return threadEntry(self) + ThreadEntry.PromiseEnd;
}

/** Pushes what is staged in the PromiseEnd, and gives back all the room that it was promised. */
export function keepPromise(): void {
  const end = promiseEnd();
  const promised = load<i32>(end, RingEnd.Promised);
  if (promised == 0) return;
  const queue = load<i32>(end, RingEnd.Ring) - QueueHeader.Ring;
  const count = load<i32>(end, RingEnd.End) - load<i32>(end, RingEnd.First);
  if (count > 0) ringPush(end, 0, count, count);
  // One step.
  atomic.add<i64>(queue, ONE_CHANGE - promised, QueueHeader.Reserved);
  store<i32>(end, 0, RingEnd.Promised);
  store<i64>(end, 0, RingEnd.First); // and End

  inline.always(wake(queue + QueueHeader.Ring + RingHeader.Room));
  inline.always(offer(queue));
}

function stashOf(queue: i32, ticket: i32): i32 {
  return load<i32>(queue, QueueHeader.Window) + (ticket & (Stash.PerQueue - 1)) * Stash.Size;
}

function deliver(stash: i32): void {
  const count = load<i32>(stash, Stash.Count);
  if (count == 0) return;
  for (let first = load<i32>(stash, Stash.First), last = first; first < count; first = last) {
    const queue = load<i32>(stash + (first << 2), Stash.Queues);
    const most = min(count, first + ThreadEntry.MostPromised);
    while (last < most && load<i32>(stash + (last << 2), Stash.Queues) == queue) last++;
    const end = aim(ThreadEntry.PromiseEnd, queue + QueueHeader.Ring, 0);
    // One step: the events and their room go from the stash to the thread.
    memory.copy(end + RingEnd.Staged, stash + Stash.Events + (first << 2), (last - first) << 2);
    store<i32>(end, last - first, RingEnd.End);
    store<i32>(end, last - first, RingEnd.Promised);
    store<i32>(stash, last, Stash.First);

    keepPromise();
  }
  store<i64>(stash, 0, Stash.Count); // and First
}

/** Stashes up to `wanted` of the events staged in `end`. */
function stashAway(stash: i32, queue: i32, end: i32, wanted: i32): i32 {
  const promise = promiseEnd();
  const held = load<i32>(stash, Stash.Count);
  const count = reserve(queue, min(wanted, Stash.Limit - held), 0);
  memory.copy(stash + Stash.Events + (held << 2), end + RingEnd.Staged, count << 2);
  for (let i = held; i < held + count; i++) store<i32>(stash + (i << 2), queue, Stash.Queues);
  // One step: the events and their room go from the thread to the stash.
  store<i32>(stash, held + count, Stash.Count);
  store<i32>(end, count, RingEnd.First);
  store<i32>(promise, 0, RingEnd.Promised);
  return count;
}

/** Lets go of the ticket that this thread holds. */
export function endTurn(state: i32, queue: i32): void {
  const ticket = load<i32>(state, SchedulerState.Ticket);
  // One step.
  atomic.store<i32>(stashOf(queue, ticket), (ticket << 1) | 1, Stash.Done);
  store<i32>(state, 0, SchedulerState.Ordered);

  passTurns(state, queue);
}

/** Ends every turn, from the current one on, whose holder has let go. Meanwhile the ticket is this thread's. */
export function passTurns(state: i32, queue: i32): void {
  while (true) {
    const turn = atomic.load<i32>(queue, QueueHeader.Turn);
    const stash = stashOf(queue, turn);
    const done = (turn << 1) | 1;
    if (atomic.load<i32>(stash, Stash.Done) != done) break;
    // One step.
    if (atomic.cmpxchg<i32>(stash, done, 0, Stash.Done) != done) break;
    store<i32>(state, turn, SchedulerState.Ticket);
    store<i32>(state, queue, SchedulerState.Ordered);

    deliver(stash);
    // One step.
    atomic.store<i32>(queue, turn + 1, QueueHeader.Turn);
    store<i32>(state, 0, SchedulerState.Ordered);
  }
  wake(queue + QueueHeader.Turned);
  offer(queue);
}

/** The stash that this thread's sends must go to, or 0 if they go straight through. */
function stashInUse(): i32 {
  const state = schedulerState();
  const source = load<i32>(state, SchedulerState.Ordered);
  if (source == 0) return 0;
  const ticket = load<i32>(state, SchedulerState.Ticket);
  const stash = stashOf(source, ticket);
  if (atomic.load<i32>(source, QueueHeader.Turn) != ticket) return stash;
  deliver(stash);
  return 0;
}

/** Gives away this thread's events: straight to the queue if `stash` is 0. */
export function pushOwn(queue: i32, list: i32, count: i32, stash: i32): i32 {
  const end = inline.always(
    aim(ThreadEntry.QueueEnd, queue + QueueHeader.Ring, load<i32>(queue, QueueHeader.Capacity)),
  );
  const staged = end + RingEnd.Staged;
  inline.always(copyWords(staged, list, count));
  store<i32>(end, count, RingEnd.End);
  const given = eventsGive(staged, count, self);
  const sent =
    given < count
      ? -1 - given
      : stash != 0
        ? stashAway(stash, queue, end, count)
        : ringPush(end, 0, 1, count);
  if (sent >= 0 && sent < count) eventsTake(staged + (sent << 2), count - sent);
  store<i64>(end, 0, RingEnd.First); // and End
  if (sent > 0 && stash == 0) inline.always(offer(queue));
  return sent;
}

export function queuePush(queue: i32, list: i32, count: i32): i32 {
  inline.always(noteVisit());
  const sent = inline.always(pushOwn(queue, list, count, stashInUse()));
  inline.always(noteVisit());
  return sent;
}

export function queuePop(queue: i32, to: i32, most: i32): i32 {
  return ringPop(inline.always(aim(ThreadEntry.QueueEnd, queue + QueueHeader.Ring, 0)), to, 1, most);
}

/** A single event can leave the ring and become this thread's in one step, so it needs no RingEnd. */
export function queuePopOne(queue: i32): i32 {
  const ring = queue + QueueHeader.Ring;
  const last = load<i32>(ring, RingHeader.Capacity) - 1;
  while (true) {
    const head = atomic.load<i64>(ring, RingHeader.Head);
    if (atomic.load<i64>(ring, RingHeader.Tail) <= head) return 0;
    const handle = load<i32>(ring + (((<i32>head) & last) << 2), RingHeader.Slots);
    // One step.
    if (atomic.cmpxchg<i64>(ring, head, head + 1, RingHeader.Head) != head) continue;
    store<i32>(handle & addressMask, self, EventHeader.Owner);

    inline.always(wake(ring + RingHeader.Room));
    return handle;
  }
}

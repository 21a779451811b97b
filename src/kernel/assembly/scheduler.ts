// Choosing the next queue, after the scheduler of ODP's linux-generic and the run queues of Go.
//
// Only queues with work have tokens, so idle ones cost nothing. A thread serves the tokens in its own
// lane in turn, which keeps a queue's cache lines on one core. It adopts those that non-members post,
// steals when its lane is empty, and now and then takes from a lane that is longer or has stopped moving.
import { Block, ThreadEntry } from "../layout/arena";
import { Group, QueueHeader, QueueMode, SchedulerState } from "../layout/queue";
import { RingEnd, RingHeader } from "../layout/ring";
import {
  aim,
  canRun,
  endTurn,
  laneOf,
  noteVisit,
  offer,
  ownLane,
  postTokens,
  queuePop,
  schedulerState,
  stageToken,
} from "./queue";
import { ringPop, ringSize } from "./ring";

const BALANCE_SHIFT = 4;
const MOST_MOVED = 32;

function dropToken(state: i32, queue: i32): void {
  const hasWork = inline.always(canRun(queue));
  // One step.
  if (hasWork) inline.always(stageToken(queue));
  else atomic.store<i32>(queue, 0, QueueHeader.HasToken);
  store<i32>(state, 0, SchedulerState.Held);

  if (hasWork) postTokens(queue, 1);
  else offer(queue);
}

export function schedulerRelease(): void {
  noteVisit();
  release(schedulerState());
  noteVisit();
}

function release(state: i32): void {
  const held = load<i32>(state, SchedulerState.Held);
  if (held != 0) dropToken(state, held);
  const ordered = load<i32>(state, SchedulerState.Ordered);
  if (ordered != 0) endTurn(state, ordered);
}

/** Moves tokens to this thread's lane. That also wakes any thread that found none while they were in neither. */
function adoptTokens(lane: i32, most: i32): void {
  const end = aim(ThreadEntry.TokenEnd, lane, 0);
  const count = ringPop(end, 0, 1, min(most, MOST_MOVED));
  if (count > 0) postTokens(load<i32>(end, RingEnd.Staged), count);
}

function balance(own: i32, other: i32): void {
  const size = ringSize(other);
  if (other == own || size == 0) return;
  const head = atomic.load<i64>(other, RingHeader.Head);
  const hasStopped = atomic.xchg<i64>(other, head, RingHeader.HeadLastSeen) == head;
  const excess = hasStopped ? size : (size - ringSize(own)) >> 1;
  if (excess > 0) adoptTokens(other, excess);
}

/** Makes the next token of a lane the one that this thread holds. */
function popToken(state: i32, lane: i32): i32 {
  const end = inline.always(aim(ThreadEntry.TokenEnd, lane, 0));
  if (inline.always(ringPop(end, 0, 1, 1)) == 0) return 0;
  const queue = load<i32>(end, RingEnd.Staged);
  // One step.
  store<i32>(state, queue, SchedulerState.Held);
  store<i32>(end, 0, RingEnd.End);
  return queue;
}

function takeToken(state: i32, group: i32, priority: i32, calls: i32): i32 {
  const own = inline.always(laneOf(group, priority, ownLane()));
  const posted = inline.always(laneOf(group, priority, 0));
  if (inline.always(ringSize(posted)) > 0) adoptTokens(posted, MOST_MOVED);
  // The golden ratio picks one call in 16, and a lane, without keeping step with any rotation of groups.
  const draw = <u32>calls * 0x9e3779b1;
  if (draw >> (32 - BALANCE_SHIFT) == 0)
    balance(own, laneOf(group, priority, 1 + ((draw >> 20) % (Group.LanesPerPriority - 1))));
  let queue = popToken(state, own);
  for (let lane = 1; queue == 0 && lane < Group.LanesPerPriority; lane++) {
    const other = laneOf(group, priority, lane);
    if (inline.always(ringSize(other)) > 0) queue = popToken(state, other);
  }
  return queue;
}

/** Takes a burst from a queue whose token this thread has. */
function serve(state: i32, queue: i32, to: i32, most: i32): i32 {
  const mode = load<i32>(queue, QueueHeader.Mode);
  store<i32>(state, queue, SchedulerState.Served);
  store<i32>(state, load<i32>(queue - Block.Body, Block.Serial), SchedulerState.ServedSerial);
  const count = inline.always(canRun(queue)) ? inline.always(queuePop(queue, to, most)) : 0;
  if (count > 0 && mode == QueueMode.Atomic) return count;
  if (count > 0 && mode == QueueMode.Ordered) {
    // One step.
    store<i32>(state, atomic.add<i32>(queue, 1, QueueHeader.Tickets), SchedulerState.Ticket);
    store<i32>(state, queue, SchedulerState.Ordered);
  }
  dropToken(state, queue);
  return count;
}

function serveGroup(state: i32, group: i32, priority: i32, to: i32, most: i32): i32 {
  if (atomic.load<i32>(group + (priority << 2), Group.Queues) == 0) return 0;
  const calls = load<i32>(state, SchedulerState.Calls);
  for (
    let queue = takeToken(state, group, priority, calls);
    queue != 0;
    queue = takeToken(state, group, priority, calls)
  ) {
    const count = inline.always(serve(state, queue, to, most));
    if (count > 0) return count;
  }
  return 0;
}

/** Groups take turns, each of as many bursts as it has queues with work, so that every queue gets the same share. */
function serveGroups(state: i32, priority: i32, to: i32, most: i32): i32 {
  const groups = load<i32>(state, SchedulerState.GroupCount);
  const turn = state + (priority << 2);
  // One more than there are groups, since the first may be asked only for the rest of its turn.
  for (let asked = 0; asked <= groups && groups > 0; asked++) {
    let credit = load<i32>(turn, SchedulerState.Credits);
    let index = load<i32>(turn, SchedulerState.Cursors) + (credit == 0 ? 1 : 0);
    if (index >= groups) index = 0;
    const group = load<i32>(state + (index << 2), SchedulerState.Groups);
    if (credit == 0 && atomic.load<i32>(group + (priority << 2), Group.Queues) != 0) {
      credit = ringSize(laneOf(group, priority, 0)) + ringSize(laneOf(group, priority, ownLane()));
    }
    const count = serveGroup(state, group, priority, to, most);
    store<i32>(turn, index, SchedulerState.Cursors);
    store<i32>(turn, count > 0 ? max(credit - 1, 0) : 0, SchedulerState.Credits);
    if (count > 0) return count;
  }
  return 0;
}

export function schedule(to: i32, most: i32): i32 {
  const state = schedulerState();
  inline.always(noteVisit());
  inline.always(release(state));
  store<i32>(state, load<i32>(state, SchedulerState.Calls) + 1, SchedulerState.Calls);
  const only = load<i32>(state, SchedulerState.GroupCount) == 1 ? load<i32>(state, SchedulerState.Groups) : 0;
  let count = 0;
  for (let priority = 0; count == 0 && priority < Group.Priorities; priority++) {
    if (only == 0) count = serveGroups(state, priority, to, most);
    else if (atomic.load<i32>(only + (priority << 2), Group.Queues) != 0)
      count = serveGroup(state, only, priority, to, most);
  }
  inline.always(noteVisit());
  return count;
}

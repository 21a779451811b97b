// Choosing the next queue, after the scheduler of ODP's linux-generic and the run queues of Go.
//
// Only queues with work have tokens, so idle ones cost nothing. A thread serves the tokens in its own
// lane in turn, which keeps a queue's cache lines on one core. It adopts those that non-members post,
// steals when its lane is empty, and now and then takes from a lane that is longer or has stopped moving.
import { ThreadEntry } from "../layout/arena";
import { Group, QueueHeader, QueueMode, SchedulerState } from "../layout/queue";
import { RingEnd, RingHeader } from "../layout/ring";
import { aim, canRun, endTurn, laneOf, offer, ownLane, postToken, queuePop, schedulerState } from "./queue";
import { ringPop, ringPush, ringSize } from "./ring";
import { wake } from "./signal";

const BALANCE_SHIFT = 4;
const MOST_MOVED = 32;

function dropToken(queue: i32): void {
  if (inline.always(canRun(queue))) {
    postToken(queue);
  } else {
    atomic.store<i32>(queue, 0, QueueHeader.HasToken);
    offer(queue);
  }
}

export function schedulerRelease(): void {
  const state = schedulerState();
  const queue = load<i32>(state, SchedulerState.Held);
  if (queue == 0) return;
  if (load<i32>(state, SchedulerState.Ordered) != 0) endTurn(queue, load<i32>(state, SchedulerState.Ticket));
  else dropToken(queue);
  store<i64>(state, 0, SchedulerState.Held); // and Ordered
}

function moveTokens(group: i32, from: i32, to: i32, most: i32): void {
  const end = aim(ThreadEntry.TokenEnd, from, 0);
  const count = ringPop(end, end + RingEnd.Staged, 1, min(most, MOST_MOVED));
  if (count == 0) return;
  ringPush(aim(ThreadEntry.TokenEnd, to, 0), end + RingEnd.Staged, count, count);
  // Another thread may have found no token while these were in neither lane.
  wake(group + Group.Ready);
}

function balance(group: i32, own: i32, other: i32): void {
  const size = ringSize(other);
  if (other == own || size == 0) return;
  const head = atomic.load<i64>(other, RingHeader.Head);
  const hasStopped = atomic.xchg<i64>(other, head, RingHeader.HeadLastSeen) == head;
  const excess = hasStopped ? size : (size - ringSize(own)) >> 1;
  if (excess > 0) moveTokens(group, other, own, excess);
}

function popToken(lane: i32): i32 {
  const end = inline.always(aim(ThreadEntry.TokenEnd, lane, 0));
  return ringPop(end, end + RingEnd.Staged, 1, 1) != 0 ? load<i32>(end, RingEnd.Staged) : 0;
}

function takeToken(group: i32, priority: i32, calls: i32): i32 {
  const own = laneOf(group, priority, ownLane());
  const posted = laneOf(group, priority, 0);
  if (inline.always(ringSize(posted)) > 0) moveTokens(group, posted, own, MOST_MOVED);
  // The golden ratio picks one call in 16, and a lane, without keeping step with any rotation of groups.
  const draw = <u32>calls * 0x9e3779b1;
  if (draw >> (32 - BALANCE_SHIFT) == 0)
    balance(group, own, laneOf(group, priority, 1 + ((draw >> 20) % (Group.LanesPerPriority - 1))));
  let queue = popToken(own);
  for (let lane = 1; queue == 0 && lane < Group.LanesPerPriority; lane++) {
    const other = laneOf(group, priority, lane);
    if (inline.always(ringSize(other)) > 0) queue = popToken(other);
  }
  return queue;
}

/** Takes a burst from a queue whose token this thread has. */
function serve(state: i32, queue: i32, to: i32, most: i32): i32 {
  const mode = load<i32>(queue, QueueHeader.Mode);
  store<i32>(state, queue, SchedulerState.Held);
  store<i32>(state, queue, SchedulerState.Served);
  const count = inline.always(canRun(queue)) ? queuePop(queue, to, most) : 0;
  if (count > 0 && mode == QueueMode.Atomic) return count;
  if (count > 0 && mode == QueueMode.Ordered) {
    store<i32>(state, atomic.add<i32>(queue, 1, QueueHeader.Tickets), SchedulerState.Ticket);
    store<i32>(state, queue, SchedulerState.Ordered);
  } else {
    store<i32>(state, 0, SchedulerState.Held);
  }
  dropToken(queue);
  return count;
}

export function schedule(to: i32, most: i32): i32 {
  schedulerRelease();
  const state = schedulerState();
  const calls = load<i32>(state, SchedulerState.Calls) + 1;
  const groups = load<i32>(state, SchedulerState.GroupCount);
  store<i32>(state, calls, SchedulerState.Calls);
  const firstGroup = groups > 1 ? <i32>(<u32>calls % <u32>groups) : 0;
  for (let priority = 0; priority < Group.Priorities; priority++) {
    for (let i = 0; i < groups; i++) {
      const index = firstGroup + i < groups ? firstGroup + i : firstGroup + i - groups;
      const group = load<i32>(state + (index << 2), SchedulerState.Groups);
      if (atomic.load<i32>(group + (priority << 2), Group.Queues) == 0) continue;
      for (
        let queue = takeToken(group, priority, calls);
        queue != 0;
        queue = takeToken(group, priority, calls)
      ) {
        const count = serve(state, queue, to, most);
        if (count > 0) return count;
      }
    }
  }
  return 0;
}

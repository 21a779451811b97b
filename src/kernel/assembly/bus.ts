// Sending messages. Whoever ends an endpoint clears its address and then waits for the visits under
// way, so a message is either in its queue by then or never gets there.
import { ThreadEntry } from "../layout/arena";
import { BusHeader, EndpointSlot, SendStatus } from "../layout/bus";
import { EventHeader } from "../layout/event";
import { SchedulerState } from "../layout/queue";
import { EventKind, PoolHeader, Slab } from "../layout/slab";
import { heldBy } from "./event";
import { noteVisit, pushOwn, schedulerState } from "./queue";
import { addressMask, self, threadEntry } from "./thread";

function liveSlot(bus: i32, address: i32): i32 {
  const slot =
    bus + BusHeader.Slots + (address & (load<i32>(bus, BusHeader.Capacity) - 1)) * EndpointSlot.Size;
  return address > 0 && atomic.load<i32>(slot, EndpointSlot.Address) == address ? slot : 0;
}

function send(bus: i32, from: i32, to: i32, priority: i32, list: i32, count: i32): i32 {
  if (from > 0 && inline.always(liveSlot(bus, from)) == 0) return SendStatus.SenderGone;
  const slot = inline.always(liveSlot(bus, to));
  const mask = addressMask;
  for (let i = 0; i < count; i++) {
    const handle = load<i32>(list + (i << 2));
    if (!inline.always(heldBy(handle, self))) return SendStatus.BadMessage;
    const pool = load<i32>(load<i32>(handle & mask, EventHeader.Slab), Slab.Pool);
    if (load<i32>(pool, PoolHeader.Kind) != EventKind.Message) return SendStatus.BadMessage;
    if (slot != 0 && load<i32>(handle & mask, EventHeader.Length) > load<i32>(slot, EndpointSlot.MaxLength))
      return SendStatus.TooLarge;
  }
  if (slot == 0) return SendStatus.Gone;
  const former = threadEntry(self) + ThreadEntry.Senders;
  for (let i = 0; i < count; i++) {
    const event = load<i32>(list + (i << 2)) & mask;
    store<i32>(former + (i << 2), load<i32>(event, EventHeader.Sender));
    store<i32>(event, abs(from), EventHeader.Sender);
  }
  const sent = pushOwn(load<i32>(slot + (priority << 2), EndpointSlot.Queues), list, count, 0);
  // A refused message keeps its old sender, to whom it may be a reply.
  for (let i = count - 1; i >= max(sent, 0); i--)
    store<i32>(load<i32>(list + (i << 2)) & mask, load<i32>(former + (i << 2)), EventHeader.Sender);
  return sent < 0 ? SendStatus.BadMessage : sent;
}

export function busSend(bus: i32, from: i32, to: i32, priority: i32, list: i32, count: i32): i32 {
  // Atomic, since the visit must be seen before the addresses are read.
  atomic.add<i32>(schedulerState(), 1, SchedulerState.Visits);
  const sent = send(bus, from, to, priority, list, count);
  inline.always(noteVisit());
  return sent;
}

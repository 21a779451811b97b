// Settling the accounts of a node whose thread has died, before its packets are freed. in-hand.ts has the protocol.
import { BlockKind, EventHeader, EventKind, Owner, PoolHeader } from "../../kernel/index.js";
import { eventsOf, type PacketHandle } from "../../pool/index.js";
import { type Leaver, objectAt, onReclaim, Phase, setOwner, weightOf } from "../../shm/index.js";
import { Control, Rest, Slot } from "./control.js";
import { InHand, senderOf } from "./in-hand.js";

/** Counts a packet that the node dropped, if it died before it could. */
function countIfFreed({ arena }: Control, journal: number, counter: number): void {
  const { words, doubles, addressMask } = arena;
  const handle = words[journal >> 2];
  if (handle !== 0 && words[((handle & addressMask) + EventHeader.Tag) >> 2] !== handle) doubles[counter]++;
  words[journal >> 2] = 0;
}

/** Gives an owner to the packets that a restartable stage has taken in and not begun on, and returns them. */
export function takeInput(control: Control, node: number, owner: number): PacketHandle[] {
  const { arena } = control;
  const items =
    control.read(node, Slot.Restartable) === 1 ? ([...control.input(node)] as PacketHandle[]) : [];
  for (const item of items) if (item > 0) setOwner(arena, item & arena.addressMask, owner);
  return items;
}

/** What a node has received and neither passed on nor ended. */
function keptBy(control: Control, node: number): number {
  const count = (counter: Slot): number => control.count(node, counter);
  return Math.max(0, count(Slot.Received) - count(Slot.Sent) - count(Slot.Freed) - count(Slot.Lost));
}

function settle({ arena, thread }: Leaver, control: Control, nodes: number[]): void {
  const { words, doubles } = arena;
  for (const node of nodes) {
    const slot = control.slot(node);
    const inHand = new InHand(arena, slot);
    inHand.finish();
    inHand.endAllCalls();
    inHand.countSent();
    countIfFreed(control, slot + Slot.Dropping, control.read(node, Slot.DropCount));
    takeInput(control, node, Owner.Queued);
  }
  const sendersIn = (pools: number[]): number[] =>
    pools
      .flatMap((pool) => eventsOf(arena, pool, thread))
      .flatMap((event) =>
        Array<number>(weightOf(arena, event)).fill(senderOf(words[(event + EventHeader.Owner) >> 2])),
      );
  const isOwn = (pool: number): boolean => pool === control.pool || pool === control.messages;
  const pools = arena.heap
    .all(BlockKind.EventPool)
    .filter((pool) => words[(pool + PoolHeader.Kind) >> 2] !== EventKind.Timeout);
  const own = sendersIn(pools.filter(isOwn));
  const senders = [...own, ...sendersIn(pools.filter((pool) => !isOwn(pool)))];
  const kept = nodes.map(() => 0);
  let left = senders.filter((sender) => sender < 0).length;
  // Nodes that share a thread have one owner id. So each gets as many of the unsent packets as its counts lack, and
  // the one that was at work gets the rest: those that it had made, or had taken in and not begun on.
  nodes.forEach((node, i) => (left -= kept[i] = Math.min(left, keptBy(control, node))));
  // Events of other pools may have come through a queue, or be a stage's private ones, so they count only as kept or sent.
  left = Math.max(0, left - senders.slice(own.length).filter((sender) => sender < 0).length);
  const atWork = Math.max(
    0,
    nodes.findIndex((node) => control.isBusy(node)),
  );
  const wasReceiving = control.outline[nodes[atWork]].step.kind === "source";
  nodes.forEach((node, i) => {
    const slot = control.slot(node);
    const unsent = senders.filter((sender) => sender === i).length;
    const rest = i === atWork ? left : 0;
    if (wasReceiving) doubles[(slot + Slot.Received) >> 3] += rest;
    doubles[(slot + Slot.Sent) >> 3] -= unsent;
    doubles[(slot + Slot.Lost) >> 3] += unsent + kept[i] + rest + words[(slot + Slot.Unwritten) >> 2];
    words[(slot + Slot.Unwritten) >> 2] = 0;
    words[(slot + Slot.Thread) >> 2] = 0;
  });
}

onReclaim(Phase.Inspect, (leaver) => {
  const { arena, thread, died } = leaver;
  for (const address of arena.heap.all(BlockKind.PipelineControl)) {
    const control = objectAt(arena, address, Control);
    const nodes = control.nodes.filter((node) => control.read(node, Slot.Thread) === thread);
    if (died && nodes.length > 0) settle(leaver, control, nodes);
    for (const node of nodes) {
      control.write(node, Slot.Thread, 0);
      if (control.isBusy(node)) control.write(node, Slot.Beat, 0);
      arena.doubles[(control.slot(node) + Slot.BusySince) >> 3] = 0;
      if (died) control.write(node, Slot.Rest, Rest.Active);
    }
  }
});

// The thread that started the run has died, and its workers before it.
onReclaim(Phase.Inspect, ({ arena, thread, died }) => {
  for (const address of died ? arena.directory.endingWith(thread, BlockKind.PipelineControl) : []) {
    const control = objectAt(arena, address, Control);
    if (control.nodes.some((node) => control.read(node, Slot.Thread) !== 0)) continue;
    for (const node of control.nodes) takeInput(control, node, thread);
    control.destroy();
  }
});

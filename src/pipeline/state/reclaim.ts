// Settling the accounts of a node whose thread has died, before its packets are freed.
import { BlockKind, EventHeader, Owner } from "../../kernel/index.js";
import { eventsOf, type PacketHandle } from "../../pool/index.js";
import { type Leaver, objectAt, onReclaim, Phase, setOwner } from "../../shm/index.js";
import { Control, Rest, Slot } from "./control.js";

/** Counts a packet that the node freed, if it died before it could. */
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

function settle({ arena, thread }: Leaver, control: Control, nodes: number[]): void {
  const { words, doubles } = arena;
  for (const node of nodes) {
    const slot = control.slot(node);
    countIfFreed(control, slot + Slot.InHand, (slot + Slot.Freed) >> 3);
    countIfFreed(control, slot + Slot.Dropping, control.read(node, Slot.DropCount));
    takeInput(control, node, Owner.Queued);
  }
  const held = eventsOf(arena, control.pool, thread);
  const unsent = held.filter((event) => (words[(event + EventHeader.Owner) >> 2] & Owner.Sent) !== 0).length;
  // Nodes that share a thread have one owner id, so their losses cannot be told apart.
  const slot = control.slot(nodes.find((node) => control.isBusy(node)) ?? nodes[0]);
  doubles[(slot + Slot.Lost) >> 3] += held.length;
  if (nodes.length === 1) doubles[(slot + Slot.Sent) >> 3] -= unsent;
  words[(slot + Slot.Thread) >> 2] = 0;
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

// Settling the accounts of a node whose thread has died, before its packets are freed.
import { BlockKind, EventHeader, Owner } from "../kernel/index.js";
import { eventsOf } from "../pool/index.js";
import { type Leaver, objectAt, onReclaim, Phase, setOwner } from "../shm/index.js";
import { Control, Rest, Slot } from "./control.js";

/** Counts a packet that the node freed, if it died before it could. */
function countIfFreed({ arena }: Control, journal: number, counter: number): void {
  const { words, doubles, addressMask } = arena;
  const handle = words[journal >> 2];
  if (handle !== 0 && words[((handle & addressMask) + EventHeader.Tag) >> 2] !== handle) doubles[counter]++;
  words[journal >> 2] = 0;
}

function settle({ arena, thread }: Leaver, control: Control, nodes: number[]): void {
  const { words, doubles, addressMask } = arena;
  for (const node of nodes) {
    const slot = control.slot(node);
    countIfFreed(control, slot + Slot.InHand, (slot + Slot.Freed) >> 3);
    countIfFreed(control, slot + Slot.Dropping, control.read(node, Slot.DropCount));
    if (control.read(node, Slot.Restartable) === 0) continue;
    for (const item of control.input(node)) if (item > 0) setOwner(arena, item & addressMask, Owner.Queued);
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

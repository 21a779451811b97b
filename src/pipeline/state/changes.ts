// Changes to a running stage's options, on their way from the caller to its workers. They are kept in the arena, all
// merged into one, so that a busy worker sees them between two bursts, and a replacement starts with them.
// A worker whose handler throws leaves the reason in its slot before it reports the change as applied. The caller makes
// one change at a time, so it has read that reason before the next can be written.
import { type Control, REFUSAL, REFUSAL_SIZE, Slot } from "./control.js";

/** What `Slot.Applied` holds where it is no count. */
export const enum Applied {
  NoHandler = -1,
}

/** The offsets in a slot's refusal: the count of the change, and the length and the UTF-8 of the reason. */
const enum Refusal {
  Count = 0,
  Length = 4,
  Reason = 8,
}

const LENGTH_SIZE = 4;

/** Replaces the changes of the step whose first node is `first`, and returns how often that has been done. */
export function postChanges(control: Control, first: number, bytes: Uint8Array): number {
  const { arena } = control;
  return arena.heap.lock.hold(() => {
    const block = arena.heap.allocate(control.pipeline, LENGTH_SIZE + bytes.length, 0);
    arena.words[block >> 2] = bytes.length;
    arena.bytes.set(bytes, block + LENGTH_SIZE);
    releaseChanges(control, first);
    control.write(first, Slot.Changes, block);
    const count = control.read(first, Slot.Changed) + 1;
    control.write(first, Slot.Changed, count);
    arena.kernel.wake(control.signal);
    return count;
  });
}

/** The changes so far, if there are any, and how many have been merged in them. */
export function readChanges(
  control: Control,
  first: number,
): { bytes: Uint8Array; count: number } | undefined {
  const { arena } = control;
  return arena.heap.lock.hold(() => {
    const block = control.read(first, Slot.Changes);
    if (block === 0) return undefined;
    const start = block + LENGTH_SIZE;
    return {
      bytes: arena.bytes.slice(start, start + arena.words[block >> 2]),
      count: control.read(first, Slot.Changed),
    };
  });
}

export function releaseChanges(control: Control, first: number): void {
  const block = control.read(first, Slot.Changes);
  control.write(first, Slot.Changes, 0);
  if (block !== 0) control.arena.heap.release(block);
}

/** A reason that is too long is cut. */
export function writeRefusal(control: Control, node: number, count: number, reason: string): void {
  const { words, bytes } = control.arena;
  const start = control.slot(node) + REFUSAL;
  const text = new Uint8Array(REFUSAL_SIZE - Refusal.Reason);
  words[(start + Refusal.Length) >> 2] = new TextEncoder().encodeInto(reason, text).written;
  bytes.set(text, start + Refusal.Reason);
  words[(start + Refusal.Count) >> 2] = count;
}

/** Why the node has refused the change of this count, if it has. */
export function readRefusal(control: Control, node: number, count: number): string | undefined {
  const { words, bytes } = control.arena;
  const start = control.slot(node) + REFUSAL;
  if (words[(start + Refusal.Count) >> 2] !== count) return undefined;
  const text = start + Refusal.Reason;
  return new TextDecoder().decode(bytes.slice(text, text + words[(start + Refusal.Length) >> 2]));
}

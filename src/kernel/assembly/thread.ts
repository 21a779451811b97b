// What this instance knows of its thread and arena.
import { ArenaHeader, ThreadEntry } from "../layout/arena";

export let self: i32 = 0;
/** The bits of a handle that are its address. */
export let addressMask: i32 = 0;
export let arenaSize: u32 = 0;

export function bind(thread: i32, mask: i32, size: u32): void {
  self = thread;
  addressMask = mask;
  arenaSize = size;
}

export function threadEntry(thread: i32): i32 {
  return ArenaHeader.Threads + thread * ThreadEntry.Size;
}

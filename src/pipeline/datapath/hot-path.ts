// The two functions that run for every packet of every stage: the loop around its `packet` handler, and its `send`.
//
// V8 keeps one record of what a function has met, and compiles it once, for all closures made from the same source.
// Shared by all stages, the loop would call its handler blindly, and load and check every array at each use. So each
// stage gets a copy of the source. V8 then takes what the copy closes over for constants, and inlines the handler.
// That makes a stage with little to do three times as fast, however many others the program has.
//
// The copies are made from the functions' own text, so these may use nothing but their parameters and const enums.
import { EventHeader } from "../../kernel/index.js";
import type { Packet } from "../../packet/index.js";
import type { PacketHandle } from "../../pool/index.js";
import type { Arena } from "../../shm/index.js";
import type { Output, StageHandlers } from "../../stage/index.js";
import { RunState, Slot } from "../state/index.js";
import type { Lane } from "./lane.js";

let copies = 0;

/** A function like `original` that V8 knows nothing of. Where code may not be made from text, it is `original` itself. */
function copyOf<Factory extends (...parameters: never[]) => unknown>(original: Factory): Factory {
  try {
    // V8 would give the same function again for the same text, hence the number. Profiles and stacks show the name.
    return new Function(
      `"use strict"; return ${original}\n//# sourceURL=ringway:${original.name}-${copies++}`,
    )() as Factory;
  } catch {
    return original;
  }
}

/** Gives the handler the packets from `words[at]` up to `words[end]`, until it is time to flush or the run aborts. */
export type PacketLoop = (at: number, end: number) => void;

/**
 * @param slot The address of the node's `Slot`. state/in-hand.ts says what its counts must be at each point.
 * @param stateAt The index in `words` of the run's state.
 */
export function createPacketLoop(
  handlers: StageHandlers<unknown>,
  view: Packet,
  slot: number,
  stateAt: number,
): PacketLoop {
  return copyOf(packetLoop)(handlers, view, view.arena.words, view.arena.doubles, slot, stateAt);
}

function packetLoop(
  handlers: StageHandlers<unknown>,
  view: Packet,
  words: Int32Array,
  doubles: Float64Array,
  slot: number,
  stateAt: number,
): PacketLoop {
  return (at, end) => {
    let received = doubles[(slot + Slot.Received) >> 3];
    do {
      const handle = words[at] as PacketHandle;
      doubles[(slot + Slot.Received) >> 3] = ++received;
      if (!view.pointAt(handle)) view.bind(handle);
      const { header } = view;
      handlers.packet!(view);
      if (words[header] !== handle) {
        doubles[(slot + Slot.Freed) >> 3]++;
        words[at] = 0;
      }
    } while (
      ++at < end &&
      words[(slot + Slot.Unflushed) >> 2] < Flush.After &&
      words[stateAt] !== RunState.Aborting
    );
  };
}

export const enum Flush {
  /** A stage that multiplies packets is interrupted after sending this many, so that they do not pile up. */
  After = 512,
}

/**
 * A stage's `send`. It does the commonest case itself: a view that has just checked its packet, while the lane allows
 * quick sends. The rest goes to `otherwise`.
 * @param mark The owner to give the packet.
 * @param countAt The index in `words` of the node's `Slot.Unflushed`.
 */
export function createSend(
  arena: Arena,
  lane: Lane,
  mark: number,
  countAt: number,
  otherwise: Output["send"],
): Output["send"] {
  return copyOf(quickSend)(arena, arena.words, lane, mark, countAt, otherwise);
}

function quickSend(
  arena: Arena,
  words: Int32Array,
  lane: Lane,
  mark: number,
  countAt: number,
  otherwise: Output["send"],
): Output["send"] {
  return (packet) => {
    const at = lane.end;
    if (
      at >= lane.quickLimit ||
      typeof packet === "number" ||
      packet.seenEpoch !== arena.epoch ||
      packet.arena !== arena
    )
      return otherwise(packet);
    arena.changeEvents();
    // No call from here on, so the count is right wherever the thread is terminated.
    words[at] = packet.handle;
    lane.end = at + 1;
    words[packet.header + (EventHeader.Owner >> 2)] = mark;
    words[countAt]++;
  };
}

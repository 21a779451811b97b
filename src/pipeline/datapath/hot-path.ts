// The functions that run for every event of every stage: the loop around its handler, and its `send`.
//
// Each stage gets its own copy of them, which shm/specialize.ts explains. That makes a stage with little to do three times
// as fast, however many others the program has. They may use nothing but their parameters and const enums.
import { EventHeader, Tag } from "../../kernel/index.js";
import type { Packet } from "../../packet/index.js";
import type { MessageHandle, PacketHandle } from "../../pool/index.js";
import { type MessagePlace, PLACE } from "../../record/index.js";
import { type Arena, copyOf, isPromise } from "../../shm/index.js";
import type { Handlers, MessageWindow, SiteOutput } from "../../stage/index.js";
import { BURST, RunState, Slot } from "../state/index.js";
import type { Lane } from "./lane.js";

/** Gives the handler the packets from `words[at]` up to `words[end]`, until it is time to flush or the run aborts. */
export type PacketLoop = (at: number, end: number) => void;

/**
 * @param slot The address of the node's `Slot`. state/in-hand.ts says what its counts must be at each point.
 * @param stateAt The index in `words` of the run's state.
 */
export function createPacketLoop(
  handlers: Handlers,
  view: Packet,
  slot: number,
  stateAt: number,
): PacketLoop {
  return copyOf(packetLoop)(handlers, view, view.arena.words, view.arena.doubles, slot, stateAt);
}

function packetLoop(
  handlers: Handlers,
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

/** As `createPacketLoop`, for the `message` handler. */
export function createMessageLoop(
  handlers: Handlers,
  view: MessageWindow,
  arena: Arena,
  slot: number,
  stateAt: number,
): PacketLoop {
  const place = (view as { [PLACE]?: MessagePlace })[PLACE];
  return copyOf(messageLoop)(
    handlers,
    view,
    place,
    arena.words,
    arena.doubles,
    arena.addressMask,
    slot,
    stateAt,
  );
}

function messageLoop(
  handlers: Handlers,
  view: MessageWindow,
  place: MessagePlace | undefined,
  words: Int32Array,
  doubles: Float64Array,
  addressMask: number,
  slot: number,
  stateAt: number,
): PacketLoop {
  return (at, end) => {
    // Only so that the cache misses overlap. Each message is checked as its turn comes.
    place?.arena.kernel.messagesAre(at << 2, end - at, place.fixedLength, place.tag);
    do {
      const handle = words[at] as MessageHandle;
      doubles[(slot + Slot.Received) >> 3]++;
      const header = (handle & addressMask) >> 2;
      const data = words[header + (EventHeader.Data >> 2)];
      if (place === undefined) {
        view.bind(handle);
      } else if (
        // The common case of `show` is written out, which leaves more of what V8 will inline to the handler.
        words[header] === handle &&
        words[header + (EventHeader.Owner >> 2)] === place.arena.thread &&
        words[header + (EventHeader.SegmentLength >> 2)] === place.fixedLength &&
        (data & 7) === 0 &&
        words[data >> 2] === place.tag
      ) {
        place.handle = handle;
        place.offset = data + Tag.Size;
        place.seenEpoch = place.readyEpoch = place.arena.epoch;
      } else {
        place.show(handle);
      }
      handlers.message!(view);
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

/** Calls `generate` until it is time to flush, or it returns a promise, which the loop then returns. */
export type GenerateLoop = () => Promise<unknown> | undefined;

export function createGenerateLoop(
  handlers: Handlers,
  source: { isDue: boolean },
  words: Int32Array,
  slot: number,
): GenerateLoop {
  return copyOf(generateLoop)(handlers, [handlers.generate!], source, words, slot, BURST, isPromise);
}

function generateLoop(
  handlers: Handlers,
  hidden: (() => unknown)[],
  source: { isDue: boolean },
  words: Int32Array,
  slot: number,
  most: number,
  isAsync: typeof isPromise,
): GenerateLoop {
  return () => {
    for (
      let calls = 0;
      calls < most && !source.isDue && words[(slot + Slot.Unflushed) >> 2] < Flush.After;
      calls++
    ) {
      // V8 cannot tell what this calls, and so compiles `generate` by itself, which leaves it all that V8 will inline.
      const result = hidden[0].call(handlers);
      if (result !== undefined && isAsync(result)) return result;
    }
    return undefined;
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
  otherwise: SiteOutput["send"],
): SiteOutput["send"] {
  return copyOf(quickSend)(PLACE, arena, arena.words, lane, mark, countAt, otherwise);
}

function quickSend(
  key: typeof PLACE,
  arena: Arena,
  words: Int32Array,
  lane: Lane,
  mark: number,
  countAt: number,
  otherwise: SiteOutput["send"],
): SiteOutput["send"] {
  return (event) => {
    const at = lane.end;
    // A typed view has these fields in its place, and a handle has none of them.
    const packet = (event as { [PLACE]?: MessagePlace })[key] || (event as Packet);
    if (at >= lane.quickLimit || packet.seenEpoch !== arena.epoch || packet.arena !== arena)
      return otherwise(event);
    arena.changeEvents();
    // No call from here on, so the count is right wherever the thread is terminated.
    words[at] = packet.handle;
    lane.end = at + 1;
    words[packet.header + (EventHeader.Owner >> 2)] = mark;
    words[countAt]++;
  };
}

import { gatherColumns, gatherPlainKeys, Packet, type PacketColumns } from "../packet/index.js";
import type { PacketHandle } from "../pool/index.js";
import { type Arena, isOwned, RingwayError } from "../shm/index.js";
import type { Output, PacketBurst, StageHandlers } from "./definition.js";

const LONGEST_BURST = 256;

/** An output that can also take the packets of a list in one call. */
export interface BurstOutput extends Output {
  /** Sends those of the `count` handles at `address` that this thread owns. */
  sendList?(address: number, count: number): void;
  /** Sends a pack of messages whose record has this tag. False if what comes next takes none just now. */
  sendPack?(pack: number, tag: number): boolean;
}

/** Sends those of the `count` events from `words[first]` on that this thread owns. */
export function sendOwned(arena: Arena, first: number, count: number, output: BurstOutput): void {
  if (output.sendList) return output.sendList(first << 2, count);
  const { words } = arena;
  for (let at = first; at < first + count; at++)
    if (isOwned(arena, words[at])) output.send(words[at] as PacketHandle);
}

/** As `sendOwned`, but frees them. */
export function freeOwned(arena: Arena, first: number, count: number): void {
  const kernel = arena.changeEvents();
  // The kernel stops at each event that is gone, which is then stepped over.
  for (let done = 0; done < count; done++) done += kernel.eventsFree((first + done) << 2, count - done);
}

/** What a `packetBurst` handler gets: a window on a list of handles in the arena. One serves all of a worker's bursts. */
export class LentBurst implements PacketBurst {
  length = 0;
  /** The index in `words` of the first handle. */
  private first = 0;
  /** A handler that has ever used `gather` is likely to want few views. Each is then pointed when it is asked for, and noted here. */
  private pointedLate: Uint8Array | undefined;
  /** How many views were pointed before the handler was called: all or none. */
  private pointed = 0;
  private readonly views: Packet[] = [];
  private readonly words: Int32Array;

  constructor(private readonly arena: Arena) {
    this.words = arena.words;
  }

  /** Calls the handler with the `count` handles from `words[first]` on. */
  lend(handlers: Pick<StageHandlers, "packetBurst">, first: number, count: number): void {
    this.show(first, count);
    this.first = first;
    this.length = count;
    try {
      handlers.packetBurst!(this);
    } finally {
      this.length = this.pointed = 0;
    }
  }

  at(index: number): Packet {
    if (index >>> 0 !== index || index >= this.pointed) return this.pointLate(index);
    const view = this.views[index];
    if (view.seenEpoch !== this.arena.epoch) view.pointAt(view.handle);
    return view;
  }

  gather(into: PacketColumns): void {
    this.pointedLate ??= new Uint8Array(LONGEST_BURST);
    gatherColumns(this.arena, this.first, this.checkLent().length, into);
  }

  /** A flow table's short cut: see `gatherPlainKeys`. */
  plainKeys(from: number, count: number, into: Int32Array): number {
    return gatherPlainKeys(this.arena, this.first, from, count, into);
  }

  sendRest(output: BurstOutput): void {
    sendOwned(this.arena, this.first, this.checkLent().length, output);
  }

  freeRest(): void {
    freeOwned(this.arena, this.first, this.checkLent().length);
  }

  /** Here and not in `at`, which then takes up little of what V8 will inline into the handler. */
  private show(first: number, count: number): void {
    const { views, words } = this;
    while (views.length < count) views.push(new Packet(this.arena));
    if (this.pointedLate) return void this.pointedLate.fill(0);
    for (let i = 0; i < count; i++) views[i].pointAt(words[first + i] as PacketHandle);
    this.pointed = count;
  }

  private pointLate(index: number): Packet {
    if (index >>> 0 !== index || index >= this.length) this.refuse(index);
    const view = this.views[index];
    const pointedLate = this.pointedLate!;
    if (pointedLate[index] === 0) view.pointAt(this.words[this.first + index] as PacketHandle);
    pointedLate[index] = 1;
    return view;
  }

  private checkLent(): this {
    if (this.length > 0) return this;
    throw new RingwayError(
      "ERR_INVALID_STATE",
      "burst",
      "it is good only until packetBurst() returns; keep its packets' handles",
    );
  }

  private refuse(index: number): never {
    throw new RingwayError(
      "ERR_OUT_OF_RANGE",
      "burst",
      `has ${this.checkLent().length} packets, and none at index ${index}`,
    );
  }
}

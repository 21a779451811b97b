import type { PacketHandle } from "../pool/index.js";
import { Ring, type RingReader, type RingWriter } from "../rings/index.js";
import { type Arena, Barrier } from "../shm/index.js";
import type { Flight, Flights } from "./flights.js";
import type { Memory } from "./memory.js";
import type { Model } from "./model.js";

/** What the threads of a simulation need to find each other. */
export interface Meeting {
  /** Starts the names of the barrier and the rings. */
  prefix: string;
  threads: number;
  lookAheadNs: number;
  /** Two sets of a Note for each thread, used by turns, so that one is read while the other is written. */
  notes: Float64Array;
}

const enum Note {
  /** The earliest time of what the thread has pending, or has sent since the last meeting. */
  Next,
  LastEvent,
  /** 1 if it has sent more than its rings took. */
  HasMore,
  /** How far it has come within a long window. Only onlookers read it. */
  Reached,
  /** A cache line. */
  Size = 8,
}

/** A packet travels as these words, of which each time takes two. */
const enum Word {
  Link = 0,
  Packet = 1,
  SentNs = 2,
  ArrivalNs = 4,
  EarlyNs = 6,
  Size = 8,
}

const RING_CAPACITY = 8192;
const BARRIER = "meeting";

function ringName(from: number, to: number): string {
  return `thread ${from} to ${to}`;
}

function crossings({ actors, links }: Model): [number, number][] {
  const pairs = links
    .map(({ from, to }) => [actors[from[0]].thread, actors[to].thread] as [number, number])
    .filter(([from, to]) => from !== to);
  return [...new Map(pairs.map((pair) => [ringName(...pair), pair])).values()];
}

export function prepareMeeting(memory: Memory, model: Model, threads: number, lookAheadNs: number): Meeting {
  const { arena, keep } = memory;
  const { prefix } = memory.plan;
  keep(Barrier.create(arena, prefix + BARRIER, { parties: threads }));
  for (const pair of crossings(model))
    keep(Ring.create(arena, prefix + ringName(...pair), { capacity: RING_CAPACITY }));
  return {
    prefix,
    threads,
    lookAheadNs,
    notes: new Float64Array(new SharedArrayBuffer(2 * threads * Note.Size * 8)),
  };
}

/** Roughly how far the threads have come, for one who looks on without meeting them. */
export function timeReached({ notes }: Meeting): number {
  const all = (note: Note): Float64Array => notes.filter((_, at) => at % Note.Size === note);
  return Math.max(Math.min(...all(Note.Next)), ...all(Note.Reached));
}

/** One thread's part in the meetings between windows, at which packets cross and the next window is agreed. */
export class Exchange {
  readonly lookAheadNs: number;
  /** The latest time at which any thread had an event, as of the last meeting. */
  lastEventNs = 0;
  private readonly barrier: Barrier;
  private readonly outboxes = new Map<number, { writer: RingWriter; words: number[] }>();
  private readonly readers: RingReader[] = [];
  private readonly burst: Int32Array;
  /** One packet's words, and the same memory as times. */
  private readonly words = new Int32Array(Word.Size);
  private readonly times = new Float64Array(this.words.buffer);
  private earliestSent = Infinity;
  private round = 0;

  constructor(
    arena: Arena,
    model: Model,
    private readonly meeting: Meeting,
    private readonly thread: number,
  ) {
    this.lookAheadNs = meeting.lookAheadNs;
    this.barrier = Barrier.open(arena, meeting.prefix + BARRIER);
    this.burst = arena.createBurst(RING_CAPACITY);
    for (const [from, to] of crossings(model)) {
      const ring = (): Ring => Ring.open(arena, meeting.prefix + ringName(from, to));
      if (from === thread) this.outboxes.set(to, { writer: ring().writer(), words: [] });
      if (to === thread) this.readers.push(ring().reader());
    }
  }

  send(thread: number, flight: Flight): void {
    const { words, times } = this;
    words[Word.Link] = flight.link;
    words[Word.Packet] = flight.packet;
    times[Word.SentNs >> 1] = flight.sentNs;
    times[Word.ArrivalNs >> 1] = flight.arrivalNs;
    times[Word.EarlyNs >> 1] = flight.earlyNs;
    const outbox = this.outboxes.get(thread)!.words;
    for (let i = 0; i < Word.Size; i++) outbox.push(words[i]);
    this.earliestSent = Math.min(this.earliestSent, flight.arrivalNs);
  }

  noteReached(timeNs: number): void {
    this.meeting.notes[this.thread * Note.Size + Note.Reached] = timeNs;
  }

  /** Waits for all threads, takes in what they have sent, and returns the earliest time that any has pending. */
  meet(nextNs: number, lastEventNs: number, flights: Flights, arrive: (flight: Flight) => void): number {
    const { notes, threads } = this.meeting;
    const next = Math.min(nextNs, this.earliestSent);
    this.earliestSent = Infinity;
    for (;;) {
      const set = (this.round ^= 1) * threads * Note.Size;
      const own = set + this.thread * Note.Size;
      notes[own + Note.Next] = next;
      notes[own + Note.LastEvent] = lastEventNs;
      notes[own + Note.HasMore] = Number(this.post());
      this.barrier.wait();
      this.collect(flights, arrive);
      let earliest = Infinity;
      let hasMore = 0;
      for (let at = set; at < set + threads * Note.Size; at += Note.Size) {
        earliest = Math.min(earliest, notes[at + Note.Next]);
        this.lastEventNs = Math.max(this.lastEventNs, notes[at + Note.LastEvent]);
        hasMore += notes[at + Note.HasMore];
      }
      if (hasMore === 0) return earliest;
    }
  }

  /** Returns whether any words are left. Every count here is a multiple of Word.Size, so no packet is split. */
  private post(): boolean {
    let hasMore = false;
    for (const { writer, words } of this.outboxes.values()) {
      const count = Math.min(words.length, RING_CAPACITY);
      for (let i = 0; i < count; i++) this.burst[i] = words[i];
      words.splice(0, writer.pushBurst(this.burst, 0, count));
      hasMore ||= words.length > 0;
    }
    return hasMore;
  }

  /** It may also find packets of the next window, from a faster thread. Those lie beyond that window, so no harm is done. */
  private collect(flights: Flights, arrive: (flight: Flight) => void): void {
    const { burst, words, times } = this;
    for (const reader of this.readers) {
      for (let at = 0, end = reader.popBurst(burst); at < end; at += Word.Size) {
        for (let i = 0; i < Word.Size; i++) words[i] = burst[at + i];
        const flight = flights.add(words[Word.Link], words[Word.Packet] as PacketHandle);
        flight.sentNs = times[Word.SentNs >> 1];
        flight.arrivalNs = times[Word.ArrivalNs >> 1];
        flight.earlyNs = times[Word.EarlyNs >> 1];
        arrive(flight);
      }
    }
  }
}

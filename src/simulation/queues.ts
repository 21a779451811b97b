// The orders in which a link can send what waits. The link itself keeps the limits.
import type { Flight } from "./flights.js";

/** `shift` and `evict` are only called while it has a flight. */
export interface LinkQueue {
  push(flight: Flight): void;
  /** Removes the one to send next. */
  shift(): Flight;
  /** Removes the one to drop when the queue is over its limit. */
  evict(): Flight;
}

/** First in, first out, with tail-drop. */
export class Fifo implements LinkQueue {
  first: Flight | undefined = undefined;
  bytes = 0;
  private last: Flight | undefined = undefined;

  push(flight: Flight): void {
    if (this.first === undefined) this.first = flight;
    else this.last!.next = flight;
    flight.previous = this.last;
    this.last = flight;
    this.bytes += flight.bytes;
  }

  shift(): Flight {
    const flight = this.first!;
    this.first = flight === this.last ? undefined : flight.next;
    this.bytes -= flight.bytes;
    return flight;
  }

  evict(): Flight {
    const flight = this.last!;
    if (flight === this.first) return this.shift();
    this.last = flight.previous;
    this.bytes -= flight.bytes;
    return flight;
  }
}

/** The events of one class. */
class Band extends Fifo {
  key = 0;
  /** For round robin: the bytes that it may still send in its turn, and its neighbours in the round. */
  deficit = 0;
  before: Band = this;
  after: Band = this;
}

/** Strict priority: the highest class goes first, and the lowest makes room. */
export class PriorityQueue implements LinkQueue {
  /** Those that have events, from the lowest class up. */
  private readonly bands: Band[] = [];
  private readonly spare: Band[] = [];

  constructor(private readonly classOf: (flight: Flight) => number) {}

  push(flight: Flight): void {
    const { bands } = this;
    const key = this.classOf(flight);
    let at = 0;
    for (let end = bands.length; at < end;) {
      const middle = (at + end) >> 1;
      if (bands[middle].key < key) at = middle + 1;
      else end = middle;
    }
    if (at === bands.length || bands[at].key !== key) {
      const band = this.spare.pop() ?? new Band();
      band.key = key;
      for (let i = bands.length; i > at; i--) bands[i] = bands[i - 1];
      bands[at] = band;
    }
    bands[at].push(flight);
  }

  shift(): Flight {
    const highest = this.bands[this.bands.length - 1];
    const flight = highest.shift();
    if (highest.first === undefined) this.spare.push(this.bands.pop()!);
    return flight;
  }

  evict(): Flight {
    const flight = this.bands[0].evict();
    if (this.bands[0].first === undefined) this.spare.push(this.bands.shift()!);
    return flight;
  }
}

/**
 * Deficit round robin (Shreedhar and Varghese): classes take turns, and each turn adds a quantum to the bytes that a
 * class may send. The class with the most bytes makes room.
 */
export class RoundRobinQueue implements LinkQueue {
  /** Those that have events. They form a ring. */
  private readonly bands = new Map<number, Band>();
  private readonly spare: Band[] = [];
  private turn: Band | undefined;

  constructor(
    private readonly classOf: (flight: Flight) => number,
    private readonly quantumBytes: number,
    private readonly overheadBytes: number,
  ) {}

  push(flight: Flight): void {
    const key = this.classOf(flight);
    (this.bands.get(key) ?? this.join(key)).push(flight);
  }

  shift(): Flight {
    for (let band = this.turn!; ; band = this.turn = band.after) {
      const cost = band.first!.bytes + this.overheadBytes;
      if (cost <= band.deficit) {
        band.deficit -= cost;
        return this.leaveIfEmpty(band, band.shift());
      }
      // This quantum is for its next turn.
      band.deficit += this.quantumBytes;
    }
  }

  evict(): Flight {
    let longest = this.turn!;
    for (let band = longest.after; band !== this.turn; band = band.after)
      if (band.bytes >= longest.bytes) longest = band;
    return this.leaveIfEmpty(longest, longest.evict());
  }

  /** A class joins at the end of the round. */
  private join(key: number): Band {
    const band = this.spare.pop() ?? new Band();
    band.key = key;
    band.deficit = this.quantumBytes;
    band.before = this.turn?.before ?? band;
    band.after = this.turn ??= band;
    band.before.after = band.after.before = band;
    this.bands.set(key, band);
    return band;
  }

  private leaveIfEmpty(band: Band, flight: Flight): Flight {
    if (band.first !== undefined) return flight;
    if (this.turn === band) this.turn = band.after === band ? undefined : band.after;
    band.before.after = band.after;
    band.after.before = band.before;
    this.bands.delete(band.key);
    this.spare.push(band);
    return flight;
  }
}

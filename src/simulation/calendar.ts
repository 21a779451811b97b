// What an engine has pending. Small models have only a few entries, for which a sorted array is faster than an agenda.
import { ANY_NUMBER } from "../stage/index.js";
import { Agenda } from "../timer/index.js";

const FEW = 8;

/** Values at whole times, in the array or in the agenda but never in both. Those of one time keep the order of adding. */
export class Calendar {
  /** The time of the entries last taken. */
  now = ANY_NUMBER;
  private readonly agenda = new Agenda();
  /** The latest first. */
  private readonly times = new Float64Array(FEW);
  private readonly values = new Int32Array(FEW);
  private count = 0;

  constructor() {
    this.now = 0;
  }

  /** The time of the next entry, or `Infinity`. */
  get next(): number {
    return this.count > 0 ? this.times[this.count - 1] : this.agenda.next;
  }

  /** The time must be a safe integer. One that has passed counts as `now`. */
  add(time: number, value: number): void {
    if (time < this.now) time = this.now;
    if (this.agenda.size > 0) this.agenda.put(time, value);
    else this.insert(time, value);
  }

  /** Puts the values of the next time in `into`, unless that is after `limit`, and returns how many. */
  takeAll(limit: number, into: number[]): number {
    const { agenda, times } = this;
    let taken = 0;
    if (this.count === 0) {
      taken = agenda.takeAll(limit, into);
      if (agenda.now > this.now) this.now = agenda.now;
    } else if (times[this.count - 1] <= limit) {
      const now = (this.now = times[this.count - 1]);
      while (this.count > 0 && times[this.count - 1] === now) into[taken++] = this.values[--this.count];
    }
    return taken;
  }

  private insert(time: number, value: number): void {
    const { times, values } = this;
    if (this.count === FEW) return this.overflow(time, value);
    let at = this.count++;
    for (; at > 0 && times[at - 1] <= time; at--) {
      times[at] = times[at - 1];
      values[at] = values[at - 1];
    }
    times[at] = time;
    values[at] = value;
  }

  private overflow(time: number, value: number): void {
    while (this.count > 0) this.agenda.put(this.times[--this.count], this.values[this.count]);
    this.agenda.put(time, value);
  }
}

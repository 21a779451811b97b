import { describeFlow, type Flow, FLOW_KEY_WORDS } from "../../packet/index.js";
import {
  createMemoryView,
  type Fields,
  type Layout,
  MemoryPlace,
  type RecordObject,
} from "../../record/index.js";
import { checkSlice, invalidArgument, RingwayError } from "../../shm/index.js";
import { type Store, Time } from "./store.js";

export const SUBJECT = "flow table";

/** A reusable view of one flow. The table's next look-up points it at another, so keep the `id`, and not the view. */
export interface FlowEntry<F extends Fields = Fields> {
  /** Its number, which is below the most flows that the table has had at once. A later flow gets it again. */
  readonly id: number;
  /** Its fields, which are all 0 in a new flow. */
  readonly value: RecordObject<F>;
  /** Whether the call that gave this view has added the flow. */
  readonly isNew: boolean;
  /** Whether it was found by the key of its replies. */
  readonly isReply: boolean;
  /** In a table with timeouts: the table's time when the flow was added, and when it was last found. */
  readonly firstNs: number;
  /** When it was last found. Only a table with `idleNs` or `activeNs` keeps times. */
  readonly lastNs: number;
  /** In a table with timeouts: the time after which it ends, unless it is found again. */
  readonly endNs: number;
  /** In a table with timeouts: its own idle time, which starts as the table's. */
  idleNs: number;
  /** Writes the key with which it was added, as `packet.flowKey` does. */
  key(into: Int32Array, start?: number): void;
  /** That key as text. It allocates. */
  describe(): Flow;
}

export function checkDuration(name: string, nanoseconds: number): number {
  if (typeof nanoseconds === "number" && nanoseconds >= 0) return nanoseconds;
  throw invalidArgument(SUBJECT, name, "a number of nanoseconds, or Infinity", nanoseconds);
}

export class EntryView<F extends Fields> implements FlowEntry<F> {
  readonly value: RecordObject<F>;
  isNew = false;
  /** The number of the key by which it was found. */
  private number = 0;
  readonly place: MemoryPlace;

  constructor(
    readonly store: Store,
    layout: Layout | undefined,
  ) {
    this.place = new MemoryPlace(store.memory);
    this.value = layout
      ? createMemoryView<F>(layout, this.place, "a flow's value")
      : (Object.freeze({}) as RecordObject<F>);
  }

  show(number: number, isNew: boolean): this {
    const { store } = this;
    this.number = number;
    this.isNew = isNew;
    this.place.offset = 4 * (Math.imul(number >> 1, store.stride) + store.valueAt);
    return this;
  }

  get id(): number {
    return this.number >> 1;
  }

  get isReply(): boolean {
    return (this.number & 1) === 1;
  }

  get firstNs(): number {
    return this.store.doubles[this.timesAt() + Time.First];
  }

  get lastNs(): number {
    return this.store.doubles[this.timesAt() + Time.Last];
  }

  get endNs(): number {
    this.timesAt();
    return this.store.reckonEnd(this.id)[0];
  }

  get idleNs(): number {
    return this.store.doubles[this.timesAt() + Time.Idle];
  }

  set idleNs(nanoseconds: number) {
    const { store } = this;
    const at = this.timesAt() + Time.Idle;
    const isShorter = checkDuration("idleNs", nanoseconds) < store.doubles[at];
    store.doubles[at] = nanoseconds;
    if (isShorter) store.reschedule(store.deadlines.placeOf(this.id));
  }

  key(into: Int32Array, start = 0): void {
    checkSlice(SUBJECT, start, start + FLOW_KEY_WORDS, into.length);
    this.store.read(2 * this.liveId(), into, start);
  }

  describe(): Flow {
    const key = new Int32Array(FLOW_KEY_WORDS);
    this.key(key);
    return describeFlow(key);
  }

  /** What `JSON.stringify` and `console.log` show, in place of the whole table. */
  toJSON(): object {
    return { id: this.id, ...this.describe(), value: this.value };
  }

  [Symbol.for("nodejs.util.inspect.custom")](): unknown {
    return this.store.isInUse(this.id << 1) ? this.toJSON() : "[a flow that has ended]";
  }

  liveId(): number {
    if (this.store.isInUse(this.id << 1)) return this.id;
    throw new RingwayError("ERR_STALE_HANDLE", SUBJECT, "the flow has ended");
  }

  private timesAt(): number {
    if (this.store.isTimed) return this.store.timesAt(this.liveId());
    throw new RingwayError("ERR_INVALID_STATE", SUBJECT, "it keeps no times; give it idleNs or activeNs");
  }
}

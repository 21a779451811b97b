import { Block, EventHeader, EventKind, TimeoutBody } from "../kernel/index.js";
import { EventView } from "../packet/index.js";
import { KIND_NAMES, kindOf, type TimeoutHandle } from "../pool/index.js";
import { type Arena, ownedEvent, RingwayError } from "../shm/index.js";

declare const timerBrand: unique symbol;

/** A small integer that names a timer within its pool. Any thread may use it. */
export type TimerHandle = number & { readonly [timerBrand]: true };

/** The address of the TimeoutBody of the event at `event`, or 0 if that is of another kind. */
function bodyOf(arena: Arena, event: number): number {
  return kindOf(arena, event) === EventKind.Timeout ? arena.words[(event + EventHeader.Data) >> 2] : 0;
}

export function timeoutBody(arena: Arena, handle: number, subject: string): number {
  const event = ownedEvent(arena, handle, subject);
  const body = bodyOf(arena, event);
  if (body !== 0) return body;
  const kind = KIND_NAMES[kindOf(arena, event)];
  throw new RingwayError("ERR_WRONG_KIND", subject, `event ${handle} is a ${kind}, not a timeout`);
}

/** A reusable view of a timeout that a timer has delivered or handed back. It tells of the timer that it was last set on, or 0 for all if none. */
export class Timeout extends EventView<TimeoutHandle> {
  /** The index in `words` of the TimeoutBody. */
  private body = 0;

  override bind(handle: TimeoutHandle): this {
    const body = this.pointAt(handle) ? bodyOf(this.arena, this.header << 2) : 0;
    if (body === 0) this.refuseOther(handle);
    this.body = body >> 2;
    return this;
  }

  /** The timer on which it was last set, or 0 if it never was. */
  get timer(): TimerHandle {
    return (this.wasSet() ? this.word(TimeoutBody.Timer) : 0) as TimerHandle;
  }

  /** The value that the timer was allocated with. */
  get value(): number {
    return this.wasSet() ? this.word(TimeoutBody.Value) : 0;
  }

  /** The tick that the timer was set to. */
  get tick(): number {
    return this.wasSet() ? this.double(TimeoutBody.Tick) : 0;
  }

  /** False once the timer has been set again (even to the same tick), cancelled or freed. */
  get fresh(): boolean {
    if (!this.wasSet()) return false;
    const wheel = this.word(TimeoutBody.Wheel);
    const serial = this.word(TimeoutBody.Serial);
    const poolExists = serial !== 0 && this.words[(wheel - Block.Body + Block.Serial) >> 2] === serial;
    return (
      poolExists && this.arena.kernel.timerIsFresh(wheel, this.timer, this.word(TimeoutBody.Stamp)) === 1
    );
  }

  /** In ticks; 0 unless the timer is periodic. */
  get period(): number {
    return this.wasSet() ? this.double(TimeoutBody.Period) : 0;
  }

  /** How many periods were skipped just before this one, because the last timeout was re-armed too late for them. */
  get missed(): number {
    return this.period === 0 ? 0 : this.double(TimeoutBody.Missed);
  }

  /** @internal */
  protected override details(): Record<string, unknown> {
    const { timer, value, tick, period, missed, fresh } = this;
    return { timer, value, tick, period, missed, fresh };
  }

  /** Checks ownership, and tells whether a timer has written the body in this life of the event. */
  private wasSet(): boolean {
    this.checked();
    return this.word(TimeoutBody.Handle) === this.handle;
  }

  private word(field: TimeoutBody): number {
    return this.words[this.body + (field >> 2)];
  }

  private double(field: TimeoutBody): number {
    return this.arena.doubles[(this.body >> 1) + (field >> 3)];
  }

  /** Throws for a handle that is not of a timeout of this thread's. */
  private refuseOther(handle: TimeoutHandle): void {
    this.forget();
    timeoutBody(this.arena, handle, "timeout");
  }
}

import { Block } from "../kernel/index.js";
import type { Arena } from "./arena.js";
import type { Located } from "./directory.js";
import { RingwayError } from "./errors.js";
import { armSignal, type Interest } from "./waiter.js";

/** One thread's view of a named object in an arena. */
export abstract class NamedObject {
  /** The name under which any thread can open it. */
  readonly name: string;
  /** @internal */
  readonly address: number;
  /** @internal */
  readonly serial: number;
  private readonly wasCreated: boolean;

  protected constructor(
    readonly arena: Arena,
    located: Located,
  ) {
    this.name = located.name;
    this.address = located.address;
    this.serial = located.serial;
    this.wasCreated = located.isNew === true;
  }

  /** Gives the object's name and space back to the arena. Refused while it is in use. */
  destroy(): void {
    this.arena.heap.lock.hold(() => {
      this.checkAlive();
      const use = this.describeUse();
      if (use !== undefined) throw new RingwayError("ERR_IN_USE", this.name, `cannot be destroyed: ${use}`);
      this.arena.directory.remove(this.address);
      this.retire();
    });
  }

  /** Destroys the object if `create` returned this, and leaves it alone if `open` did. */
  [Symbol.dispose](): void {
    if (this.wasCreated && this.arena.isAttached && this.exists()) this.destroy();
  }

  /** @internal Hold the lock. */
  destroyIfUnused(): void {
    if (this.describeUse() === undefined) this.destroy();
  }

  /** @internal */
  checkAlive(): void {
    if (!this.exists()) throw new RingwayError("ERR_DESTROYED", this.name, "has been destroyed");
    this.arena.checkAttached();
  }

  /** @internal */
  exists(): boolean {
    return this.arena.words[(this.address - Block.Body + Block.Serial) >> 2] === this.serial;
  }

  /** @internal An interest in one of the object's signals, for a wait that may outlive it. */
  whileAlive(signal: number): Interest {
    return { armSignals: () => (this.checkAlive(), armSignal(this.arena, signal)) };
  }

  /** @internal Undoes what others know of a destroyed object. Its memory is not reused before this returns. */
  protected retire(): void {}

  /** @internal What keeps the object from being destroyed, if anything does. */
  protected describeUse(): string | undefined {
    return undefined;
  }
}

/** This thread's view of the object at `address`, opened by name the first time. */
export function objectAt<T extends NamedObject>(
  arena: Arena,
  address: number,
  kind: { open(arena: Arena, name: string): T },
): T {
  const serial = arena.words[(address - Block.Body + Block.Serial) >> 2];
  if (arena.lastOpened?.serial === serial) return arena.lastOpened as T;
  let object = arena.opened.get(address);
  if (object?.serial !== serial)
    arena.opened.set(address, (object = kind.open(arena, arena.directory.nameOf(address))));
  return (arena.lastOpened = object) as T;
}

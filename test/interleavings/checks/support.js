// What the checks share.
import { BufferPool } from "ringway";
import { layout } from "../checker/index.js";

const { EventHeader } = layout;

export function ensure(holds, complaint) {
  if (!holds) throw new Error(complaint);
}

export function ensureDistinct(values, complaint) {
  ensure(new Set(values).size === values.length, `${complaint}: ${values}`);
}

export const repeat = (count, action) => Array.from({ length: count }, (_, i) => action(i));

/** The values of the notes `{ [key]: value }` of a thread or of several, in each one's order. */
export const noted = (threads, key) =>
  [threads].flat().flatMap(({ notes }) => notes.flatMap((note) => note[key] ?? []));

/** The events of a check. A thread notes each that it is given as `got`, and each that it has given away as `sent`. */
export class Events {
  /** Who has each at the start. */
  firstOwners = new Map();

  constructor(world) {
    this.world = world;
    BufferPool.create(world.arena, "events", { len: 8, num: 8, cacheSize: 0 });
  }

  take(arena, count) {
    return repeat(count, () => {
      const event = BufferPool.open(arena, "events").alloc();
      this.world.names.add(`event ${event}`, event & arena.addressMask, EventHeader);
      this.firstOwners.set(event, arena.thread);
      return event;
    });
  }

  /**
   * Each event is in the hands of the one thread that its header names. If no thread knows of it, that is a dead one,
   * and not the one that was told that it had sent it, unless that thread `mayReceive` it again.
   */
  ensureAccounted(threads, mayReceive = false) {
    const { words, addressMask } = this.world.arena;
    for (const event of this.firstOwners.keys()) {
      const ownerId = words[((event & addressMask) + EventHeader.Owner) >> 2];
      const owner = threads.find(({ id }) => id === ownerId);
      const holders = threads.flatMap((thread) =>
        noted(thread, "got")
          .filter((each) => each === event)
          .map(() => thread),
      );
      ensure(
        holders.length <= 1,
        `event ${event} is given out twice: to ${holders.map(({ name }) => name).join(" and ")}`,
      );
      if (holders.length === 1) {
        ensure(holders[0] === owner, `${holders[0].name} has event ${event}, whose owner is ${ownerId}`);
      } else {
        ensure(owner?.dead, `event ${event} is lost: its owner is ${owner?.name ?? ownerId}`);
        ensure(
          mayReceive || !noted(owner, "sent").includes(event),
          `event ${event} is taken back after it was sent`,
        );
      }
    }
  }
}

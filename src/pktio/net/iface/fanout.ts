// The copies of a chain join their sockets in one fan-out group, among which the kernel deals frames by a hash of their
// flow that is the same in both directions.
import { randomInt } from "node:crypto";
import { delay } from "../../../shm/index.js";
import type { PortContext, PortShare } from "../../driver.js";
import type { Descriptor } from "../libc.js";
import { Option } from "./options.js";

/** Words in the `common` of a `PortShare`. All but `Turn` are written by the copy that has the turn. */
const enum Common {
  /** By CAS: 1 while a copy is opening its socket. */
  Turn,
  Joined,
  Group,
  Mark,
}

const BY_HASH = 0;
/** Has the kernel choose a number that no other group has. */
const NEW_GROUP = 0x2000;

/** What a port marks its own frames with. */
export function newMark(): number {
  return randomInt(1, 2 ** 15) << 16;
}

export class Fanout {
  private constructor(
    private readonly common: Int32Array,
    private readonly share: PortShare,
  ) {}

  /** Calls `open` while no other copy does. It gets no group if the port is not one of several that receive. */
  static async inTurn<T>(
    { share, receive, pool, signal }: PortContext,
    open: (group?: Fanout) => T,
  ): Promise<T> {
    if (!share || !receive) return open();
    const common = pool.arena.words.subarray(share.common! >> 2);
    while (Atomics.compareExchange(common, Common.Turn, 0, 1) !== 0) {
      await delay(1);
      signal.throwIfAborted();
    }
    try {
      return open(new Fanout(common, share));
    } finally {
      Atomics.store(common, Common.Turn, 0);
    }
  }

  get mark(): number {
    return (this.common[Common.Mark] ||= newMark());
  }

  /** Flows move whenever a socket joins. Where they must not, no frame is taken until all have. */
  get mayReceive(): boolean {
    return !this.share.byFlow || Atomics.load(this.common, Common.Joined) === this.share.count;
  }

  join(descriptor: Descriptor): void {
    const { common } = this;
    const { libc, fd } = descriptor;
    const wanted =
      common[Common.Joined] === 0 ? (BY_HASH | NEW_GROUP) << 16 : common[Common.Group] | (BY_HASH << 16);
    descriptor.check(descriptor.set(Option.Level, Option.Fanout, wanted), "share the interface among copies");
    const inForce = new Int32Array(1);
    descriptor.check(
      libc.getsockopt(fd, Option.Level, Option.Fanout, inForce, Int32Array.of(4)),
      "ask for its fan-out group",
    );
    common[Common.Group] = inForce[0] & 0xffff;
    Atomics.add(common, Common.Joined, 1);
  }
}

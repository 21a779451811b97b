// What a pipeline's sink and source on a bus have in common. The messages between them are the user's own. A few notices
// among those let the sink account for every message, and the source know when its input has ended:
//
//     sink → source   Hello      first
//     source → sink   Taken      at once, and then whenever it has taken more into its pipeline
//     sink → source   End        last
//     source → sink   Leaving    in place of a last Taken, if it is stopped before the end
//
// Each monitors the other, and gets a Gone after all that the other has sent. The bus keeps their order.
import { type Address, Bus, Endpoint } from "../../bus/index.js";
import type { PortContext } from "../../pktio/index.js";
import { type MessageHandle, MessagePool } from "../../pool/index.js";
import { defineRecord, type MessageView } from "../../record/index.js";
import { Queue } from "../../sched/index.js";
import { type Arena, delay } from "../../shm/index.js";
import { placeOf } from "../../stage/index.js";
import { Waits } from "./queue.js";

export const enum Kind {
  Hello,
  Taken,
  End,
  Leaving,
  Gone,
}

const FIELDS = {
  /** Its name makes the record's tag one that no user's record has. */
  ringwayNotice: "uint8",
  /** How many of the sink's messages the source has taken. */
  taken: "float64",
  /** A random number of the source's, by which all sinks put the sources in the same order. */
  rank: "float64",
} as const;

/** A notice that found no room is tried again this often. */
const RETRY_MS = 2;
const NOTICES = 4096;

/** An endpoint with a queue of its own, and the notices. */
export class BusLine {
  readonly arena: Arena;
  readonly bus: Bus;
  /** Notices have their own, since the run's may be full of messages that wait for the greeting. */
  readonly pool: MessagePool;
  readonly queue: Queue<MessageHandle>;
  readonly endpoint: Endpoint;
  readonly notice: MessageView<typeof FIELDS>;
  private readonly waits: Waits;
  private readonly record = defineRecord(FIELDS);

  constructor({ pool: { arena }, run, receive }: PortContext, bus: string, name: string) {
    this.arena = arena;
    this.bus = Bus.open(arena, bus);
    // It is left over from an earlier run of the same name, if a notice of that was still on its way at the end.
    const notices = `${run!.prefix}/notices`;
    this.pool = arena.has(notices)
      ? MessagePool.open(arena, notices)
      : arena.directory.createEndingWithThread(() =>
          MessagePool.create(arena, notices, { len: 64, num: NOTICES, cacheSize: 0 }),
        );
    this.queue = arena.directory.createEndingWithThread(() => Queue.create(arena, `${run!.prefix}/inbox`));
    this.endpoint = Endpoint.create(this.bus, name, {
      pool: receive ? run!.messages() : this.pool,
      queue: this.queue,
    });
    this.notice = this.record.view(arena);
    this.waits = new Waits(arena);
  }

  /** Points `notice` at a message, which may be none. Its `raw` shows the message either way. */
  isNotice(handle: MessageHandle): boolean {
    return placeOf(this.notice).tryShow(handle);
  }

  /** False if the pool or the receiver has no room. */
  tell(to: Address, kind: Kind, taken = 0, rank = 0): boolean {
    const handle = this.record.encode(this.pool, { ringwayNotice: kind, taken, rank });
    if (handle === undefined) return false;
    if (this.endpoint.send(to, handle)) return true;
    this.pool.free(handle);
    return false;
  }

  /** Has the notice in view come back as a Gone. */
  monitorWithNotice(peer: Address): void {
    this.notice.ringwayNotice = Kind.Gone;
    this.endpoint.monitor(peer, this.notice.handle);
  }

  /** False if the pool has no room. */
  monitor(peer: Address): boolean {
    const handle = this.record.encode(this.pool, { ringwayNotice: Kind.Gone, taken: 0, rank: 0 });
    if (handle !== undefined) this.endpoint.monitor(peer, handle);
    return handle !== undefined;
  }

  /** Resolves when a message has come, or `blocked` has room. */
  wait(blocked?: Address): Promise<unknown> {
    const { queue, endpoint } = this;
    const armSignals = (): void => {
      queue.armForEvents();
      if (blocked !== undefined) endpoint.armForRoom(blocked, 0);
    };
    return this.waits.until(
      { armSignals },
      () => queue.size > 0 || (blocked !== undefined && endpoint.hasRoomAt(blocked)),
    );
  }

  retry(milliseconds = RETRY_MS): Promise<unknown> {
    return delay(milliseconds);
  }

  /** Returns the senders of the messages besides notices that were left in the queue. */
  close(): Address[] {
    this.waits.close();
    this.endpoint.destroy();
    const left = [];
    for (let handle; (handle = this.queue.pop()) !== undefined; this.pool.free(handle))
      if (!this.isNotice(handle)) left.push(this.notice.raw.sender);
    this.queue.destroy();
    this.arena.heap.lock.hold(() => this.pool.destroyIfUnused());
    return left;
  }
}

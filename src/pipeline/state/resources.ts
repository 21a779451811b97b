import { RingHeader } from "../../kernel/index.js";
import {
  MESSAGE_OPTIONS,
  MessagePool,
  type MessagePoolOptions,
  type PacketHandle,
  PacketPool,
  type PacketPoolOptions,
} from "../../pool/index.js";
import { EventRing, RecordRing } from "../../rings/index.js";
import {
  Arena,
  checkOptions,
  collectSoon,
  invalidArgument,
  type NamedObject,
  weightOf,
} from "../../shm/index.js";
import type { Plan } from "../plan/index.js";
import { BURST, Control, Slot } from "./control.js";
import { releaseChanges } from "./changes.js";
import { existingMessages, type MessagePoolPlan } from "./messages.js";
import { DropCounter } from "./drops.js";
import { takeInput } from "./reclaim.js";

export interface MemoryOptions {
  /** The arena to run in, for stages that share objects with the caller. By default the run has its own. */
  arena?: Arena;
  /**
   * The packet pool or its parameters. The default takes frames of up to 256 KiB in one piece. Parameters that leave
   * out `num` change only what they name in that pool. With `num`, they describe the whole pool.
   */
  pool?: PacketPool | Partial<PacketPoolOptions>;
  /** The pool of messages, or its parameters. The default takes messages of up to 256 KiB, and is created when it is first needed. */
  messages?: MessagePool | Partial<MessagePoolOptions>;
}

const LOG_CAPACITY = 1 << 18;
const MiB = 2 ** 20;
/** Packets that stages can hold or make, beyond those that fill every ring. */
const SPARE_PACKETS = 4096;
const MOST_PACKETS = 32768;

/** So many ordinary packets that the rings fill before the pool empties, which leaves some for stages. */
function defaultNum(plan: Plan): number {
  const inFlight = plan.lanes.reduce((sum, lane) => sum + lane.capacity + 2 * BURST, 0);
  return Math.min(inFlight + SPARE_PACKETS, MOST_PACKETS);
}

function defaultPool(plan: Plan, threads: number): PacketPoolOptions {
  return {
    num: defaultNum(plan),
    classes: [
      { len: 16384, num: 1024 },
      { len: 66560, num: 256 },
      { len: 262144, num: 64 },
    ],
    cacheThreads: threads + 1,
  };
}

export function givenArena({ arena, pool, messages }: MemoryOptions): Arena | undefined {
  if (pool instanceof PacketPool) return pool.arena;
  return arena ?? (messages instanceof MessagePool ? messages.arena : undefined);
}

/** The first of "pipeline", "pipeline-2" and so on under which the arena has nothing. */
export function freeName(arena: Arena | undefined): string {
  const taken = new Set(arena?.list().map(({ name }) => name.split("/")[0]));
  let name = "pipeline";
  for (let n = 2; taken.has(name); n++) name = `pipeline-${n}`;
  return name;
}

/** The shared objects of one run. */
export class Resources {
  readonly arena: Arena;
  readonly pool: PacketPool;
  readonly control: Control;
  readonly log: RecordRing;
  readonly messagePlan: MessagePoolPlan;
  private readonly hasOwnMessages: boolean;
  /** Whether nothing outside the run can hold its packets. */
  readonly isolated: boolean;
  private readonly lanes: EventRing<PacketHandle>[];
  private readonly created: NamedObject[] = [];

  constructor(
    readonly plan: Plan,
    name: string,
    options: MemoryOptions,
  ) {
    const prefix = `${name}/`;
    const threads = new Set(plan.nodes.map((node) => node.thread)).size;
    const { pool = {}, messages = {} } = options;
    const given = givenArena(options);
    if (options.arena && options.arena !== given)
      throw invalidArgument("pipeline", "pool", "in its arena", (pool as PacketPool).name);
    const givenMessages = messages instanceof MessagePool ? messages : undefined;
    if (givenMessages && givenMessages.arena !== given)
      throw invalidArgument("pipeline", "messages", "in its arena", givenMessages.name);
    this.hasOwnMessages = !givenMessages;
    if (!givenMessages) checkOptions("messages", messages, MESSAGE_OPTIONS);
    this.messagePlan = { num: defaultNum(plan), cacheThreads: threads + 1, ...(!givenMessages && messages) };
    // Packs have no user areas, and would not count against a `num`.
    if (!givenMessages && Object.keys(messages).length === 0) this.messagePlan.hasPacks = true;
    const arena = (this.arena = given ?? Arena.create({ size: (threads <= 16 ? 512 : 1024) * MiB }));
    this.isolated = given === undefined;
    const keep = <T extends NamedObject>(create: () => T): T => {
      const object = arena.directory.createEndingWithThread(create);
      this.created.push(object);
      return object;
    };
    try {
      this.pool =
        pool instanceof PacketPool
          ? pool
          : keep(() =>
              PacketPool.create(arena, `${prefix}packets`, {
                ...(pool.num === undefined && defaultPool(plan, threads)),
                ...pool,
              } as PacketPoolOptions),
            );
      this.control = keep(() => Control.create(this.pool, name, plan.nodes, plan.startsEarly ? 1 : threads));
      if (givenMessages) this.control.messages = givenMessages.address;
      this.log = keep(() =>
        RecordRing.create(arena, `${prefix}log`, { capacity: LOG_CAPACITY, writers: "many" }),
      );
      this.lanes = plan.lanes
        .filter(({ isLocal }) => !isLocal)
        .map(({ name, capacity }) => keep(() => EventRing.create<PacketHandle>(arena, name, { capacity })));
    } catch (error) {
      this.destroy();
      throw error;
    }
  }

  /** Frees what an abort has left in the rings and to replacements, as drops of the nodes that it was for. */
  freeStranded(): void {
    const { arena, control, pool } = this;
    const rings = new Map(this.lanes.map((ring) => [ring.name, ring]));
    for (const { index, inlets } of this.plan.nodes) {
      const items = takeInput(control, index, arena.thread);
      for (const ring of inlets.flatMap(({ lanes }) => lanes.flatMap((lane) => rings.get(lane.name) ?? []))) {
        // A sink on this thread that would not close still has its reader.
        if (ring.size === 0 || ring.field(RingHeader.Readers) > 0) continue;
        const reader = ring.reader();
        for (let item; (item = reader.pop()) !== undefined;) items.push(item);
        reader.release();
      }
      const packets = items.filter((item) => item > 0);
      if (packets.length === 0) continue;
      const aborted = new DropCounter(arena, control.slot(index) + Slot.Drops).indexOf("aborted");
      for (const packet of packets) {
        arena.doubles[aborted] += weightOf(arena, packet & arena.addressMask);
        pool.free(packet);
      }
    }
  }

  destroy(): void {
    // What the user still holds, such as packets of the pool, has to stay as it is.
    this.arena.heap.lock.hold(() => {
      // There is no control if the set-up has failed early.
      const control = this.control as Control | undefined;
      for (const node of control?.nodes ?? []) releaseChanges(control!, node);
      if (control && this.hasOwnMessages) existingMessages(control)?.destroyIfUnused();
      for (const object of this.created) object.destroyIfUnused();
    });
    if (!this.isolated) return;
    if (this.arena.list().length === 0) this.arena.detach();
    else this.arena.letGo();
    collectSoon();
  }
}

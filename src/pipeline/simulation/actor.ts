import { format } from "node:util";
import { Packet } from "../../packet/index.js";
import type { PacketHandle, PacketPool } from "../../pool/index.js";
import { invalidArgument, isOwned, ownedEvent } from "../../shm/index.js";
import { loadDefinition, setUpStage } from "../load.js";
import { type LogLine, shorten } from "../log.js";
import { MAIN_OUTPUT } from "../plan.js";
import { seededRandom } from "../random.js";
import { StageEvents } from "../stage-events.js";
import type { Output, StageContext, StageDefinition, StageHandlers } from "../stage.js";
import type { ActorOutcome, ActorPlan, Model, TraceEntry } from "./model.js";

/** What an actor gets from the engine that runs it. */
export interface World {
  readonly model: Model;
  readonly pool: PacketPool;
  readonly now: number;
  /** Takes a packet that is to arrive over a link at a time. */
  carry(link: number, packet: PacketHandle, timeNs: number): void;
  log(line: LogLine): void;
}

/** A stage in a simulation. All that it does follows from the order of its own events, and its seed. */
export class Actor {
  readonly plan: ActorPlan;
  /** When the engine will next have it look at its timers. */
  wakeAt = Infinity;
  private readonly counts = { received: 0, sent: 0, timeouts: 0 };
  private readonly drops = new Map<string, number>();
  private readonly trace: TraceEntry[] = [];
  private readonly view: Packet;
  private readonly outputs: Map<string, Output>;
  private events: StageEvents | undefined;
  private handlers: StageHandlers<unknown> = {};
  /** `handlers`, with timeouts counted. */
  private readonly counting: StageHandlers<unknown> = {};
  private result: unknown;

  constructor(
    private readonly world: World,
    readonly index: number,
  ) {
    this.plan = world.model.actors[index];
    this.view = new Packet(world.pool.arena);
    this.outputs = new Map([[MAIN_OUTPUT, { send: (packet) => this.drop(packet, "unconnected") }]]);
    world.model.links.forEach(
      (link, number) => link.from === index && this.outputs.set(link.output, this.outputOver(number)),
    );
  }

  get nextDeadlineNs(): number {
    return this.events!.nextDeadlineNs;
  }

  /** Calls of its handlers so far. */
  get handled(): number {
    return this.counts.received + this.counts.timeouts;
  }

  get outcome(): ActorOutcome {
    const counts = {
      name: this.plan.name,
      ...this.counts,
      drops: Object.fromEntries([...this.drops].sort()),
    };
    return { index: this.index, counts, result: this.result, trace: this.trace };
  }

  async open(): Promise<void> {
    const { plan, world } = this;
    const definition = await loadDefinition<StageDefinition<unknown, unknown>>(plan, "setUpStage");
    this.events = new StageEvents(
      world.pool.arena,
      `stage-${this.index}`,
      plan.name,
      definition.settings ?? {},
      () => world.now,
    );
    const handlers = (this.handlers = await setUpStage(definition, this.context(this.events)));
    if (!handlers.timeout) return;
    this.counting.timeout = (timeout) => {
      this.counts.timeouts++;
      this.note("timeout", timeout.value);
      handlers.timeout!(timeout);
    };
  }

  readonly receive = (handle: PacketHandle): void => {
    const packet = this.view.bind(handle);
    this.counts.received++;
    this.note("packet", packet.mark);
    try {
      if (this.handlers.packet) this.handlers.packet(packet);
      else this.drop(handle, "unhandled");
    } catch (error) {
      if (isOwned(packet.arena, handle)) this.drop(handle, "aborted");
      throw error;
    }
  };

  expireTimers(): void {
    while (this.events!.dispatch(this.counting, this.receive) > 0);
  }

  async end(): Promise<void> {
    this.result = await this.handlers.end?.();
  }

  async close(): Promise<void> {
    await this.handlers.close?.();
    this.events?.close();
  }

  drop(packet: Packet | PacketHandle, reason: string): void {
    this.world.pool.free(typeof packet === "number" ? packet : packet.handle);
    this.drops.set(reason, (this.drops.get(reason) ?? 0) + 1);
  }

  private note(event: TraceEntry["event"], value: number): void {
    if (this.world.model.trace)
      this.trace.push({ timeNs: this.world.now, stage: this.plan.name, event, value });
  }

  /** A link has random numbers of its own, so that changing it does not change what the stage draws. */
  private outputOver(number: number): Output {
    const { world, plan } = this;
    const { output, delayNs, jitterNs, loss } = world.model.links[number];
    const random = seededRandom(world.model.seed, `${plan.name}>${output}`);
    return {
      send: (packet) => {
        const handle = typeof packet === "number" ? packet : packet.handle;
        ownedEvent(world.pool.arena, handle, plan.name);
        this.counts.sent++;
        if (loss > 0 && random() < loss) this.drop(handle, "link loss");
        else
          world.carry(
            number,
            handle,
            world.now + delayNs + (jitterNs > 0 ? Math.floor(random() * (jitterNs + 1)) : 0),
          );
      },
    };
  }

  private output(name: string): Output {
    const output = this.outputs.get(name);
    if (output) return output;
    throw invalidArgument(this.plan.name, "an output", `one of ${[...this.outputs.keys()].join(", ")}`, name);
  }

  private context(events: StageEvents): StageContext<unknown> {
    const { world } = this;
    const { name, options } = this.plan;
    return {
      name,
      worker: 0,
      workers: 1,
      options,
      arena: world.pool.arena,
      pool: world.pool,
      out: this.output(MAIN_OUTPUT),
      output: (output) => this.output(output),
      drop: (packet, reason) => this.drop(packet, reason),
      log: (...values) => world.log({ stage: name, worker: 0, message: shorten(format(...values)) }),
      now: () => world.now,
      random: seededRandom(world.model.seed, `${name}#0`),
      timers: events,
      listen: (queue) => events.listen(queue),
    };
  }
}

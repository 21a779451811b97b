import { EventView, Packet } from "../packet/index.js";
import { isPacket, type PacketHandle, type PacketPool } from "../pool/index.js";
import type { TraceEntry } from "../report/index.js";
import { type Arena, isOwned, isPromise, ownershipError, RingwayError } from "../shm/index.js";
import {
  DropReasons,
  handleOf,
  type Handlers,
  loadDefinition,
  type LogLine,
  MAIN_OUTPUT,
  Measurements,
  type MessageSupply,
  type SimulationLinkState,
  type SiteOutput,
  type StageEvents,
  type StageDefinition,
  StageInstance,
  type StageSite,
  totalDrops,
} from "../stage/index.js";
import type { Copier } from "./copies.js";
import type { Link } from "./link.js";
import type { MemoryPlan } from "./memory.js";
import { refuseGenerator } from "./generators.js";
import type { ActorOutcome, ActorPlan, Model } from "./model.js";

/** What an actor gets from the engine that runs it. */
export interface World {
  readonly model: Model;
  readonly pool: PacketPool;
  readonly memory: MemoryPlan;
  readonly messages: MessageSupply;
  readonly now: number;
  readonly copier: Copier;
  /** Gives a link what an actor sends now. */
  send(link: Link, packet: PacketHandle, sender: Actor): void;
  readonly changeLink: (name: string, change: SimulationLinkState) => void;
  log(line: LogLine): void;
}

/** A stage in a simulation. All that it does follows from the order of its own events, and its seed. */
export class Actor {
  readonly plan: ActorPlan;
  /** When the engine will next have it look at its timers. */
  wakeAt = Infinity;
  /** Its timers, and the exact time of the event in hand. They are there from when `open` has loaded the stage. */
  events = undefined as unknown as StageEvents;
  private received = 0;
  private sent = 0;
  private timeouts = 0;
  private readonly arena: Arena;
  /** Whether anyone may want to hear of its calls. */
  private readonly isWatched: boolean;
  /** Only for a `packet` handler without concurrency. That is the usual kind, and is called by the shortest way. */
  private packet: Packet | undefined = undefined;
  private readonly reasons = new DropReasons();
  /** By the number of the reason. */
  private readonly drops: number[] = [];
  private readonly trace: TraceEntry[] = [];
  private readonly view: EventView;
  private readonly outputs: Map<string, SiteOutput>;
  private stage: StageInstance | undefined;
  private handlers: Handlers = {};
  /** `handlers`, with timeouts counted. */
  private readonly counting: Handlers = {};
  private readonly counters = new Map<string, Float64Array>();
  private readonly emitted: unknown[] = [];
  private measurements: Measurements | undefined;
  private result: unknown;

  constructor(
    private readonly world: World,
    readonly index: number,
    links: readonly Link[],
  ) {
    this.plan = world.model.actors[index];
    this.arena = world.pool.arena;
    this.isWatched = world.model.trace || world.model.hooks !== undefined;
    this.view = new EventView(this.arena);
    this.outputs = new Map([
      [MAIN_OUTPUT, this.outputThat((packet) => this.drop(handleOf(packet), "unconnected"))],
    ]);
    const byOutput = new Map<string, Link[]>();
    for (const link of links) {
      const { output } = world.model.links[link.index];
      if (!byOutput.get(output)?.push(link)) byOutput.set(output, [link]);
    }
    for (const [output, fed] of byOutput) this.outputs.set(output, this.outputOver(fed));
  }

  /** Calls of its handlers so far. */
  get handled(): number {
    return this.received + this.timeouts;
  }

  get outcome(): ActorOutcome {
    const counts = {
      name: this.plan.name,
      received: this.received,
      sent: this.sent,
      timeouts: this.timeouts,
      drops: totalDrops(this.reasons.names.map((name, number) => [name, this.drops[number]] as const).sort()),
      ...(this.counters.size > 0 && {
        counters: Object.fromEntries([...this.counters].map(([name, [count]]) => [name, count])),
      }),
      ...(this.emitted.length > 0 && { emitted: this.emitted }),
      ...this.measurements?.summaries(),
    };
    return { index: this.index, counts, result: this.result, trace: this.trace };
  }

  async open(): Promise<void> {
    const definition = await loadDefinition<StageDefinition<unknown, unknown>>(this.plan, "setUpStage");
    this.stage = new StageInstance(definition, this.site());
    this.events = this.stage.events;
    await this.stage.setUp();
    const handlers = (this.handlers = this.stage.handlers);
    refuseGenerator(this.plan.name, handlers);
    if (handlers.packet && this.stage.settings.concurrency === undefined)
      this.packet = new Packet(this.arena);
    if (!handlers.timeout) return;
    this.counting.timeout = (timeout) => {
      this.timeouts++;
      if (this.isWatched === true) this.note("timeout", timeout.value);
      handlers.timeout!(timeout);
    };
  }

  receive(handle: PacketHandle): void {
    const { arena, packet } = this;
    this.received++;
    if (this.isWatched === true) this.note("packet", this.view.bind(handle).mark);
    try {
      if (packet !== undefined && isPacket(arena, handle)) this.handlers.packet!(packet.bind(handle));
      else this.receiveAny(handle);
    } catch (error) {
      if (isOwned(arena, handle)) this.drop(handle, "aborted");
      throw error;
    }
  }

  expireTimers(): void {
    this.events.expireAll(this.counting);
  }

  async end(): Promise<void> {
    this.events.earlyNs = 0;
    this.result = await this.handlers.end?.();
  }

  async close(): Promise<void> {
    await this.stage?.close();
  }

  drop(handle: PacketHandle, reason: string): void {
    this.world.pool.free(handle);
    this.countDrop(reason);
  }

  private receiveAny(handle: PacketHandle): void {
    const stage = this.stage!;
    const result = stage.handle(handle);
    if (stage.settings.concurrency !== undefined && isPromise(result)) this.refuseAsync(result);
  }

  private countDrop(reason: string): void {
    const number = this.reasons.numberOf(reason);
    this.drops[number] = (this.drops[number] ?? 0) + 1;
  }

  private refuseAsync(call: Promise<unknown>): never {
    call.then(undefined, () => {});
    const reason =
      "its handler is async, and virtual time cannot wait for real work; use a timer for the delay";
    throw new RingwayError("ERR_UNSUPPORTED", this.plan.name, reason);
  }

  /** Virtual time cannot wait for the pool either, so a message that finds it exhausted is dropped. */
  private outputThat(send: SiteOutput["send"]): SiteOutput {
    return {
      send,
      write: (encoded) => {
        const handle = this.world.messages.fill(encoded);
        if (handle === undefined) this.countDrop("no buffer");
        else send(handle);
      },
    };
  }

  private note(event: TraceEntry["event"], value: number): void {
    const { trace, hooks } = this.world.model;
    if (!trace && !hooks?.isTracing) return;
    const entry = { timeNs: this.world.now, stage: this.plan.name, event, value };
    if (trace) this.trace.push(entry);
    hooks?.trace(entry);
  }

  /** Each link but the last gets a copy. */
  private outputOver(links: Link[]): SiteOutput {
    const { world, arena } = this;
    const last = links.pop()!;
    const others = links.length > 0 ? links : undefined;
    return this.outputThat((packet) => {
      const handle = handleOf(packet);
      if (!isOwned(arena, handle)) throw ownershipError(arena, handle, this.plan.name, false);
      this.sent++;
      if (others !== undefined) this.sendCopies(others, handle);
      world.send(last, handle, this);
    });
  }

  private sendCopies(links: Link[], handle: PacketHandle): void {
    for (const link of links) {
      const copy = this.world.copier.copy(handle) as PacketHandle | undefined;
      if (copy === undefined) this.countDrop("no buffer");
      else this.world.send(link, copy, this);
    }
  }

  private site(): StageSite {
    const { world, outputs } = this;
    const { name, options } = this.plan;
    return {
      name,
      worker: 0,
      workers: 1,
      options,
      pool: world.pool,
      messages: world.messages,
      seed: world.model.seed,
      outputs,
      outputsHint: "link() adds others",
      prefix: `${world.memory.prefix}stage-${this.index}`,
      changeLink: world.changeLink,
      virtualClock: () => world.now,
      drop: (handle, reason) => this.drop(handle, reason),
      log: (message) => world.log({ stage: name, worker: 0, message }),
      emit: (value) =>
        world.model.hooks?.emit
          ? world.model.hooks.emit(structuredClone(value), name)
          : void this.emitted.push(structuredClone(value)),
      createMeasurements: () =>
        (this.measurements = new Measurements(name, () => world.now, world.model.warmUpNs)),
      counter: (counter) => [this.counters.set(counter, new Float64Array(1)).get(counter)!, 0],
    };
  }
}

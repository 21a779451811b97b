import type { Bus, Endpoint } from "../bus/index.js";
import { compileFilter } from "../filter/index.js";
import type { Packet } from "../packet/index.js";
import type { PortDefinition } from "../pktio/index.js";
import {
  checkRecord,
  type Fields,
  type Message,
  type RecordObject,
  type RecordType,
} from "../record/index.js";
import type { Report } from "../report/index.js";
import type { Queue } from "../sched/index.js";
import { type AbortOptions, type Arena, checkOptions, invalidArgument, RingwayError } from "../shm/index.js";
import {
  defineFilter,
  defineMap,
  type EventFunction,
  type Mapped,
  MAIN_OUTPUT,
  type ModuleUrl,
  type Settings,
  type StageDefinition,
} from "../stage/index.js";
import { iterate } from "./lending.js";
import { checkPipelineOptions } from "./options.js";
import {
  type Clause,
  type Keyed,
  type Listening,
  listenTo,
  type Pace,
  type Placement,
  portStep,
  replaced,
  type StagePlacement,
  stagesIn,
  stageStep,
} from "./plan/index.js";
import {
  type BusSinkOptions,
  type BusSourceOptions,
  chooseSink,
  chooseSource,
  type Frames,
  type ObjectConsumer,
  type Objects,
  type ObjectStream,
  type PacketConsumer,
} from "./ports/index.js";
import type { EmittedBy, ResultsOf, StageSpecifier } from "./stage-types.js";
import { givenArena } from "./state/index.js";
import { TAP_OUTPUT, type TapOptions, tapStage } from "./taps.js";
import { type PipelineOptions, PipelineRun } from "./supervise/index.js";

/** A port's string, the URL of a module that exports a port, or a port itself, which runs on the caller's thread. */
export type PortSpecifier<Options> = string | ModuleUrl<PortDefinition<Options>> | PortDefinition<Options>;

/** The results of all branches together. */
export type BranchResults<Routes> = {
  [Name in keyof Routes]: Routes[Name] extends (branch: never) => Pipeline<infer Results>
    ? (results: Results) => void
    : never;
}[keyof Routes] extends (results: infer All) => void
  ? All
  : never;

/** A description of a pipeline. Each method returns a longer one, and leaves this one as it is. */
export class Pipeline<Results = object> {
  /** @internal */
  constructor(
    private readonly options: PipelineOptions,
    private readonly clauses: readonly Clause[],
  ) {}

  /** @internal For a simulation, which lays the steps out in its own way. */
  static clausesOf(pipeline: Pipeline<unknown>): readonly Clause[] {
    return pipeline.clauses;
  }

  /** Adds several captures as one source, merged by time. */
  from(paths: readonly string[], settings?: Placement & Pace): Pipeline<Results>;
  /**
   * Adds plain objects from the calling thread, as messages of a record. One that does not fit ends the input with an error,
   * unless there is an `onInvalid`: that is then told, and the object is dropped as "invalid".
   */
  from<F extends Fields>(
    objects: Objects<NoInfer<F>>,
    settings: Placement &
      Pace & { record: RecordType<F>; onInvalid?: (error: RingwayError, object: unknown) => void },
  ): Pipeline<Results>;
  /** Adds a plain queue, or an endpoint's, as a source. It ends when it is stopped, or by its `count` or `seconds`. */
  from(queue: Queue | Endpoint, settings?: Placement & Pace): Pipeline<Results>;
  /** Adds a new endpoint on a bus as a source, to which other pipelines can send. */
  from(bus: Bus, settings: Placement & Pace & BusSourceOptions): Pipeline<Results>;
  /** Adds a stage as a source. It sends from `generate` or its timers, and ends the input with `finish()`. */
  from<Options = unknown, Result = unknown, const Name extends string = string, Emitted = unknown>(
    stage: StageSpecifier<Options, Result, Emitted>,
    ...[settings]: Settings<Placement<Name> & Pace & Listening<NoInfer<Emitted>>, NoInfer<Options>>
  ): Pipeline<Results & (unknown extends Result & Emitted ? unknown : ResultsOf<Name, Result, Emitted>)>;
  /** Adds a source: a port, or frames from the calling thread. The next step gets its packets with any others. */
  from<Options = unknown>(
    source: PortSpecifier<Options> | Frames,
    ...[settings]: Settings<Placement & Pace, NoInfer<Options>>
  ): Pipeline<Results>;
  from(source: unknown, given: object = {}): Pipeline<Results> {
    const { port, settings, arena } = chooseSource(source, given);
    return this.add(portStep("source", port, settings), [arena]);
  }

  /** Adds a stage that may have a `key`, and whose values may go to `onEmit`. */
  stage<
    Options = unknown,
    Result = unknown,
    const Name extends string = string,
    Emitted = unknown,
    Event = Packet,
  >(
    stage: StageSpecifier<Options, Result, Emitted>,
    ...[settings]: Settings<
      StagePlacement<Name> & Keyed<Event> & Listening<NoInfer<Emitted>>,
      NoInfer<Options>
    >
  ): Pipeline<Results & ResultsOf<Name, Result, Emitted>>;
  /** Adds a stage: the URL of a module that exports one, or a stage itself, which runs on the caller's thread. */
  stage<Options = unknown, Result = unknown, const Name extends string = string>(
    stage: ModuleUrl<StageDefinition<Options, Result>> | StageDefinition<Options, Result>,
    ...[settings]: Settings<StagePlacement<Name>, NoInfer<Options>>
  ): Pipeline<Results & Record<Name, (string extends Name ? unknown : Result)[]>>;
  stage(stage: unknown, settings: object = {}): Pipeline<unknown> {
    return this.add(stageStep(stage, settings));
  }

  /** Adds a stage on the calling thread that sends on the packets that `keeps` is true of. `defineFilter` can do more. */
  filter(keeps: EventFunction<Packet, undefined, unknown>): Pipeline<Results>;
  filter(keeps: EventFunction<Packet, undefined, unknown>, settings?: unknown): Pipeline<Results> {
    refuseSettings("filter", "defineFilter", settings);
    return this.add(stageStep(defineFilter(keeps), { name: "filter" }));
  }

  /** Adds a stage on the calling thread that changes each packet, as `defineMap` describes. */
  map(change: EventFunction<Packet, undefined, Mapped>): Pipeline<Results>;
  map(change: EventFunction<Packet, undefined, Mapped>, settings?: unknown): Pipeline<Results> {
    refuseSettings("map", "defineMap", settings);
    return this.add(stageStep(defineMap(change), { name: "map" }));
  }

  /**
   * Gives the stage just added further outputs, each with a route of its own. A route that does not end in
   * `to()` merges with the stage's `out` into the next step.
   */
  branch<Routes extends Record<string, (branch: Pipeline) => Pipeline<unknown>>>(
    routes: Routes,
  ): Pipeline<Results & BranchResults<Routes>> {
    const entries = Object.entries(routes).map(([name, route]) => {
      const built =
        typeof route === "function" && name !== MAIN_OUTPUT
          ? route(new Pipeline(this.options, []))
          : undefined;
      if (built instanceof Pipeline) return [name, built] as const;
      throw invalidArgument(
        "pipeline",
        "a branch",
        `a function that returns its route, under a name other than ${MAIN_OUTPUT}`,
        name,
      );
    });
    return this.add(
      { kind: "branch", routes: Object.fromEntries(entries.map(([name, { clauses }]) => [name, clauses])) },
      entries.map(([, { options }]) => options.arena),
    );
  }

  /** Adds a function or a Node stream on the calling thread, which gets the messages of a record as plain objects. */
  to<F extends Fields>(
    sink: ObjectConsumer<NoInfer<F>> | ObjectStream,
    settings: Placement & { record: RecordType<F> },
  ): Pipeline<Results>;
  /** Adds a queue of any mode, or an endpoint, as a sink. */
  to(queue: Queue | Endpoint, settings?: Placement): Pipeline<Results>;
  /** Adds a sink that shares messages between the endpoints of one name on a bus, such as other pipelines' sources. */
  to<Event = Message>(bus: Bus, settings: Placement & BusSinkOptions<Event>): Pipeline<Results>;
  /** Adds a sink: a port, or a function on the calling thread that borrows each packet. */
  to<Options = unknown>(
    sink: PortSpecifier<Options> | PacketConsumer,
    ...[settings]: Settings<Placement, NoInfer<Options>>
  ): Pipeline<Results>;
  to(sink: unknown, given: object = {}): Pipeline<Results> {
    const { port, settings, arena } = chooseSink(sink, given);
    return this.add(portStep("sink", port, settings), [arena]);
  }

  /** Copies the packets that pass here to a sink, such as a capture file. It adds a stage named "tap", and that sink. */
  tap(sink: string | PacketConsumer, options: TapOptions = {}): Pipeline<Results> {
    checkOptions("tap", options, ["filter"]);
    return this.add<Results>(stageStep(tapStage(options.filter), {})).branch({
      [TAP_OUTPUT]: (branch) => branch.to(sink),
    });
  }

  /**
   * Sends the packets that any of the pipeline's stages drop to a sink, in place of freeing them. Each gets a comment with the
   * stage's name and the reason, which a pcapng file keeps.
   */
  tapDrops(sink: string | PacketConsumer, options: TapOptions = {}): Pipeline<Results> {
    checkOptions("tap", options, ["filter"]);
    const { filter } = options;
    if (filter !== undefined) compileFilter(filter);
    const { port, settings } = chooseSink(sink, typeof sink === "string" ? {} : { name: "drops" });
    return this.add({ kind: "drops", sink: portStep("sink", port, settings), filter });
  }

  /** Runs until the input has ended and everything has drained. */
  async run(options: AbortOptions = {}): Promise<Report<Results>> {
    return this.start(options).done;
  }

  /** As `run`, with a way to watch the run and to stop it early. */
  start(options: AbortOptions = {}): PipelineRun<Results> {
    checkOptions("pipeline", options, ["signal"]);
    return new PipelineRun(this.clauses, this.options, options);
  }

  /** Runs, and yields the packets that reach the end. Each is freed when the loop goes on; leaving the loop aborts the run. */
  packets(options: AbortOptions = {}): AsyncGenerator<Packet, void> {
    return iterate((lend, signal) => this.to(lend).run({ signal }), options);
  }

  /** As `packets`, for the messages of a record, as plain objects that may be kept. */
  objects<F extends Fields>(
    record: RecordType<F>,
    options: AbortOptions = {},
  ): AsyncGenerator<RecordObject<F>, void> {
    checkRecord("objects", record);
    return iterate((lend, signal) => this.to(lend, { record }).run({ signal }), options);
  }

  /** As `packets`, for what the stage of this name emits. By default that is the last one. */
  emitted<Own, const Name extends string = string>(
    // Through `this`, since using `Results` here would change which pipelines can be assigned to each other.
    this: Pipeline<Own>,
    name?: Name,
    options: AbortOptions = {},
  ): AsyncGenerator<EmittedBy<Own[keyof Own & Name]>, void> {
    const wanted = stagesIn(this.clauses).findLast((step) => name === undefined || step.name === name);
    if (!wanted) throw invalidArgument("pipeline", "the stage that emits", "one that has been added", name);
    return iterate(
      (lend, signal) =>
        new Pipeline(this.options, replaced(this.clauses, wanted, listenTo(wanted, lend))).run({ signal }),
      options,
    );
  }

  /** @param arenas Those of the queues and buses that the clause uses. */
  private add<Next>(clause: Clause, arenas: (Arena | undefined)[] = []): Pipeline<Next> {
    let { options } = this;
    for (const arena of arenas.filter((each) => each !== undefined)) {
      if ((givenArena(options) ?? arena) !== arena)
        throw invalidArgument(
          "pipeline",
          "a queue or bus",
          "in the arena that the rest of it uses",
          "one of another",
        );
      options = { ...options, arena };
    }
    return new Pipeline(options, [...this.clauses, clause]);
  }
}

function refuseSettings(method: string, define: string, settings: unknown): void {
  if (settings === undefined) return;
  const reason = `takes a function alone; for a record or settings, use stage(${define}(…), settings)`;
  throw new RingwayError("ERR_INVALID_ARGUMENT", method, reason);
}

/** Begins a pipeline: `pipeline().from(…).stage(…).to(…).run()`. */
export function pipeline(options: PipelineOptions = {}): Pipeline {
  checkPipelineOptions(options);
  return new Pipeline(options, []);
}

import {
  type Frames,
  type ObjectConsumer,
  type Objects,
  type Pace,
  type PacketConsumer,
  Pipeline,
  pipeline,
  type PortSpecifier,
  type Step,
} from "../pipeline/index.js";
import type { PortStats } from "../pktio/index.js";
import type { MessagePool, MessagePoolOptions, PacketPool, PacketPoolOptions } from "../pool/index.js";
import type { Fields, RecordType } from "../record/index.js";
import type { SimulationReport, TraceEntry } from "../report/index.js";
import {
  type AbortOptions,
  type Arena,
  checkInteger,
  checkOptions,
  invalidArgument,
  RingwayError,
} from "../shm/index.js";
import {
  locate,
  type LogLine,
  logToStderr,
  type ModuleUrl,
  type Settings,
  type StageDefinition,
} from "../stage/index.js";
import { MAX_THREADS } from "../threads/index.js";
import type { SimulationLinkOptions } from "./link-options.js";
import type { SimulationMemory } from "./memory.js";
import { Roster } from "./roster.js";
import { addLinks, type Ends } from "./wiring.js";
import { chainEnd, type ChainEntries, enterChains, layOut } from "./chain.js";
import { LATEST_NS } from "./end-of-time.js";
import type { ActorPlan, LinkPlan, Model, Outside } from "./model.js";
import { type Execution, runModel, type SimulationProgress } from "./run.js";
import type { SimulationRun } from "./stepping.js";

/** The settings of `simulation()`, which hold for the whole run. */
export interface SimulationOptions {
  /** Seeds every stage's `random` and every link; 1 by default. */
  seed?: number;
  /** Runs on the calling thread, whatever threads the stages name. */
  inline?: boolean;
  /** 65,536 packets of 2 KiB by default, or two for each stage. A run that exhausts the pool is repeatable only inline. */
  pool?: Partial<PacketPoolOptions>;
  /** The pool of messages, or its parameters, as in a pipeline. */
  messages?: MessagePool | Partial<MessagePoolOptions>;
  /** The arena to run in, for stages that share objects with the caller. By default each run has its own. */
  arena?: Arena;
  /** Records every call of a handler in the report. */
  trace?: boolean;
  /** Gets what stages log. By default it goes to stderr. */
  onLog?: (line: LogLine) => void;
  /** Stages' histograms and series leave out what is recorded before this time. */
  warmUpNs?: number;
  /** Gets every call of a handler as it happens. If it returns a promise, the run waits for that. */
  onTrace?: (entry: TraceEntry) => unknown;
  /** Gets what stages emit, which is then not kept for the report. If it returns a promise, the run waits for that. */
  onEmit?: (value: unknown, stage: string, timeNs: number) => unknown;
  /** Is called twice a second of real time. */
  onProgress?: (progress: SimulationProgress) => void;
}

/** A source's limits, as in a pipeline but in virtual time. */
export interface SimulationPace extends Pace {
  /** When the first packet is sent. By default at its timestamp, or at 0 if that is a date. */
  startNs?: number;
}

/** The options, and what the builder has been told besides stages and links. */
interface Setting extends AnyOptions {
  chains?: ChainEntries;
  captures?: readonly { from: number; to: number; sink: Step }[];
}

/** Checks a source or sink as a pipeline does. */
function stepOf(name: string, alone: Pipeline<unknown>): Step {
  const [step] = Pipeline.clausesOf(alone) as [Step];
  if (step.thread === undefined || "definition" in step.target!) return { ...step, name };
  throw invalidArgument(name, "thread", "left out, since ports run on the calling thread", step.thread);
}

type AnyOptions = Omit<SimulationOptions, "pool"> & SimulationMemory;
type PlacedActor = Omit<ActorPlan, "thread"> & { thread: string | undefined };

const NAME = "simulation";
const LISTENERS = ["onTrace", "onEmit", "onProgress"] as const;
/** Stands for a source or sink, whose step is its options, until a run makes the real stage. */
const PORT: StageDefinition<unknown> = { setUpStage: () => ({}) };

/** Stages joined by links, cycles allowed, on a virtual clock. Each method returns a larger one. */
export class Simulation<Results = object> {
  /** @internal */
  constructor(
    private readonly options: Setting,
    private readonly actors: Roster<PlacedActor>,
    private readonly links: Roster<LinkPlan>,
  ) {}

  /** Adds a stage. If any names a `thread`, all run on workers: one for each name, and one for those without. */
  stage<const Name extends string, Options = unknown, Result = unknown>(
    name: Name,
    stage: ModuleUrl<StageDefinition<Options, Result>> | StageDefinition<Options, Result>,
    ...[settings]: Settings<{ thread?: string }, NoInfer<Options>>
  ): Simulation<Results & Record<Name, Result>> {
    checkOptions(name, settings ?? {}, ["thread", "options"]);
    const actor: PlacedActor = {
      kind: "stage",
      name,
      target: locate("stage", stage).target,
      options: settings?.options,
      thread: settings?.thread,
    };
    return this.add(actor);
  }

  /** Adds plain objects as a source of a record's messages. They have no timestamps, so give them a `rate`. */
  from<const Name extends string, F extends Fields>(
    name: Name,
    objects: Objects<NoInfer<F>>,
    settings: SimulationPace & { record: RecordType<F> },
  ): Simulation<Results & Record<Name, PortStats>>;
  /** Adds a capture, `gen:` or an iterable as a source, which sends each packet at its timestamp. */
  from<const Name extends string, Options = unknown>(
    name: Name,
    source: PortSpecifier<Options> | readonly string[] | Frames,
    ...[settings]: Settings<SimulationPace, NoInfer<Options>>
  ): Simulation<Results & Record<Name, PortStats>>;
  from(name: string, source: unknown, { startNs, ...settings }: SimulationPace = {}): unknown {
    if (startNs !== undefined) checkInteger(name, "startNs", startNs, 0, LATEST_NS);
    const step = stepOf(name, pipeline().from(source as string, settings));
    return this.stage(name, PORT, { options: { ...step, startNs } });
  }

  /** Adds a function as a sink, which gets the messages of a record as plain objects. */
  to<const Name extends string, F extends Fields>(
    name: Name,
    sink: ObjectConsumer<NoInfer<F>>,
    settings: { record: RecordType<F> },
  ): Simulation<Results & Record<Name, PortStats>>;
  /** Adds a port or a function as a sink. Each packet is stamped with the virtual time of its arrival. */
  to<const Name extends string, Options = unknown>(
    name: Name,
    sink: PortSpecifier<Options> | PacketConsumer,
    ...[settings]: Settings<object, NoInfer<Options>>
  ): Simulation<Results & Record<Name, PortStats>>;
  to(name: string, sink: unknown, settings: object = {}): unknown {
    return this.stage(name, PORT, { options: stepOf(name, pipeline().to(sink as string, settings)) });
  }

  /** Adds a pipeline's steps, each as a stage named `NAME/STEP`. Links to `name` reach the first, and links from it follow the last. */
  chain<const Name extends string>(
    name: Name,
    steps: Pipeline<unknown>,
    settings: { thread?: string } = {},
  ): Simulation<Results & Record<Name, undefined> & Record<`${Name}/${string}`, unknown>> {
    if (!(steps instanceof Pipeline)) throw invalidArgument(name, "a chain", "a pipeline", steps);
    checkOptions(name, settings, ["thread"]);
    const { thread } = settings;
    const layout = layOut(name, Pipeline.clausesOf(steps));
    let built = this as unknown as Simulation<Record<string, unknown>>;
    for (const step of layout.steps) {
      built =
        step.kind === "stage"
          ? built.add({ kind: "stage", name: step.name, target: step.target!, options: step.options, thread })
          : built.stage(step.name, PORT, { options: step });
    }
    built = built.stage(name, chainEnd(), { thread });
    for (const { from, to, output } of layout.links) built = built.link(from, to, { output });
    const entry = { to: built.indexOf(layout.entry ?? name), firstLink: built.links.length };
    return built.with({ chains: new Map(this.options.chains).set(built.indexOf(name), entry) });
  }

  /** Writes all that arrives over the links from one stage to another to a pcap or pcapng file, stamped with the virtual time. */
  capture(from: keyof Results & string, to: keyof Results & string, path: string): Simulation<Results> {
    if (typeof path !== "string") throw invalidArgument(from, "a capture", "a file's path", path);
    const sink = stepOf(path, pipeline().to(path));
    const capture = { from: this.indexOf(from), to: this.indexOf(to), sink };
    return this.with({ captures: [...(this.options.captures ?? []), capture] });
  }

  /** Several senders share one link, with its rate and queue. Several receivers each get a link, and a copy of all that is sent. */
  link(
    from: (keyof Results & string) | readonly (keyof Results & string)[],
    to: (keyof Results & string) | readonly (keyof Results & string)[],
    options?: SimulationLinkOptions,
  ): Simulation<Results>;
  /** Carries what one stage sends on an output to another stage. */
  link(
    from: keyof Results & string,
    to: keyof Results & string,
    options?: SimulationLinkOptions,
  ): Simulation<Results>;
  link(from: Ends, to: Ends, options: SimulationLinkOptions = {}): Simulation<Results> {
    return new Simulation(this.options, this.actors, addLinks(this.links, this.actors, from, to, options));
  }

  /** Runs until nothing is pending, or through `untilNs`; then calls each stage's `end()`. */
  async run(options: AbortOptions & { untilNs?: number } = {}): Promise<SimulationReport<Results>> {
    const [model, execution, outside] = this.plan(options, false);
    if (!outside) return runModel(model, execution);
    return (await import("./piloted.js")).runPiloted(model, execution, outside);
  }

  /** Sets the stages up, and resolves to a run that can be stepped, or run until a condition holds. */
  async start(options: AbortOptions & { untilNs?: number } = {}): Promise<SimulationRun<Results>> {
    const [model, execution, outside] = this.plan(options, true);
    return (await import("./piloted.js")).startPiloted(model, execution, outside!);
  }

  private add<Next>(actor: PlacedActor): Simulation<Next> {
    const { name } = actor;
    if (typeof name !== "string" || this.actors.indexOf(name) >= 0) {
      throw invalidArgument(NAME, "a stage's name", "a string that no other has", name);
    }
    return new Simulation(this.options, this.actors.with(actor, [name]), this.links);
  }

  private with<Next>(changes: Setting): Simulation<Next> {
    return new Simulation({ ...this.options, ...changes }, this.actors, this.links);
  }

  private indexOf(name: string): number {
    const index = this.actors.indexOf(name);
    if (index >= 0) return index;
    throw invalidArgument(NAME, "a link's end", "a stage that has been added", name);
  }

  private plan(
    options: AbortOptions & { untilNs?: number },
    isStepped: boolean,
  ): [Model, Execution, Outside | undefined] {
    checkOptions(NAME, options, ["untilNs", "signal"]);
    const { untilNs = Infinity, signal } = options;
    if (untilNs !== Infinity) checkInteger(NAME, "untilNs", untilNs, 0, LATEST_NS);
    if (this.actors.length === 0) throw new RingwayError("ERR_INVALID_ARGUMENT", NAME, "needs a stage");
    const { seed = 1, inline, trace = false, onLog = logToStderr, warmUpNs = 0, onProgress } = this.options;
    const placed = this.actors.toArray();
    const links = this.links.toArray();
    const outside = outsideOf(this.options, placed, links, isStepped);
    const names =
      inline || outside || placed.every((actor) => actor.thread === undefined)
        ? []
        : [...new Set(placed.map((actor) => actor.thread))];
    checkInteger(NAME, "the number of threads", names.length, 0, MAX_THREADS);
    const unloadable = names.length > 0 && placed.find((actor) => "definition" in actor.target);
    if (unloadable)
      throw new RingwayError(
        "ERR_INVALID_ARGUMENT",
        unloadable.name,
        "to run on a worker thread, it must be given as a module's URL",
      );
    const actors = placed.map((actor) => ({
      ...actor,
      thread: Math.max(0, names.indexOf(actor.thread)),
    }));
    return [
      { actors, links: enterChains(links, this.options.chains), seed, untilNs, trace, warmUpNs },
      { threads: names.length, memory: this.options, onLog, signal, onProgress },
      outside,
    ];
  }
}

/** `undefined` for a run that keeps to itself. */
function outsideOf(
  { captures = [], onTrace, onEmit }: Setting,
  actors: readonly PlacedActor[],
  links: readonly LinkPlan[],
  isStepped: boolean,
): Outside | undefined {
  const ports: Outside["ports"] = new Map();
  actors.forEach(({ target, options }, index) => {
    if ("definition" in target && target.definition === PORT) ports.set(index, options as Step);
  });
  if (!isStepped && ports.size + captures.length === 0 && !onTrace && !onEmit) return undefined;
  const tapped = captures.map(({ from, to, sink }) => {
    const numbers = links.flatMap((link, number) =>
      link.from.includes(from) && link.to === to ? number : [],
    );
    if (numbers.length > 0) return { links: numbers, sink };
    const reason = `has no link to ${actors[to].name} that could be captured`;
    throw new RingwayError("ERR_INVALID_ARGUMENT", actors[from].name, reason);
  });
  return { ports, captures: tapped, onTrace, onEmit };
}

/** Begins a simulation on a pool of your own, and in its arena. */
export function simulation(options: Omit<SimulationOptions, "pool"> & { pool: PacketPool }): Simulation;
/** Begins a simulation: `simulation().stage(…).stage(…).link(…).run()`. */
export function simulation(options?: SimulationOptions): Simulation;
export function simulation(options: AnyOptions = {}): Simulation {
  checkOptions(NAME, options, [
    "seed",
    "inline",
    "pool",
    "messages",
    "arena",
    "trace",
    "onLog",
    "warmUpNs",
    ...LISTENERS,
  ]);
  checkInteger(NAME, "warmUpNs", options.warmUpNs ?? 0, 0, LATEST_NS);
  for (const key of LISTENERS) {
    if (options[key] !== undefined && typeof options[key] !== "function")
      throw invalidArgument(NAME, key, "a function", options[key]);
  }
  checkInteger(NAME, "seed", options.seed ?? 1, 0, 2 ** 32 - 1);
  return new Simulation(options, new Roster(), new Roster());
}

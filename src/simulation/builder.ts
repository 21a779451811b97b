import type { PacketPoolOptions } from "../pool/index.js";
import type { SimulationReport } from "../report/index.js";
import {
  type AbortOptions,
  checkInteger,
  checkOptions,
  invalidArgument,
  RingwayError,
} from "../shm/index.js";
import {
  locate,
  type LogLine,
  logToStderr,
  MAIN_OUTPUT,
  type ModuleUrl,
  type Settings,
  type StageDefinition,
} from "../stage/index.js";
import { MAX_THREADS } from "../threads/index.js";
import type { ActorPlan, LinkPlan } from "./model.js";
import { runModel } from "./run.js";

export interface SimulationOptions {
  /** Seeds every stage's `random` and every link; 1 by default. */
  seed?: number;
  /** Runs on the calling thread, whatever threads the stages name. */
  inline?: boolean;
  /** 65,536 packets of 2 KiB by default. A run that exhausts the pool is repeatable only inline. */
  pool?: Partial<PacketPoolOptions>;
  /** Records every call of a handler in the report. */
  trace?: boolean;
  /** Gets what stages log. By default it goes to stderr. */
  onLog?: (line: LogLine) => void;
}

export interface SimulationLinkOptions {
  /** The sender's output that it carries; `"out"` by default. */
  output?: string;
  /** 0 by default. The least delay between stages on different threads is how far they can run apart. */
  delayNs?: number;
  /** Up to this much more, drawn for each packet, so that packets can overtake each other. */
  jitterNs?: number;
  /** The probability that a packet is lost. */
  loss?: number;
}

type PlacedActor = Omit<ActorPlan, "thread"> & { thread: string | undefined };

const NAME = "simulation";
const LATEST_NS = 2 ** 52 - 1;

/** Stages joined by links, cycles allowed, on a virtual clock. Each method returns a larger one. */
export class Simulation<Results = object> {
  /** @internal */
  constructor(
    private readonly options: SimulationOptions,
    private readonly actors: readonly PlacedActor[],
    private readonly links: readonly LinkPlan[],
  ) {}

  /** Adds a stage. If any names a `thread`, all run on workers: one for each name, and one for those without. */
  stage<const Name extends string, Options = unknown, Result = unknown>(
    name: Name,
    stage: ModuleUrl<StageDefinition<Options, Result>> | StageDefinition<Options, Result>,
    ...[settings]: Settings<{ thread?: string }, NoInfer<Options>>
  ): Simulation<Results & Record<Name, Result>> {
    if (typeof name !== "string" || this.actors.some((actor) => actor.name === name)) {
      throw invalidArgument(NAME, "a stage's name", "a string that no other has", name);
    }
    checkOptions(name, settings ?? {}, ["thread", "options"]);
    const actor: PlacedActor = {
      kind: "stage",
      name,
      target: locate("stage", stage).target,
      options: settings?.options,
      thread: settings?.thread,
    };
    return new Simulation(this.options, [...this.actors, actor], this.links);
  }

  /** Carries what one stage sends on an output to another stage. */
  link(
    from: keyof Results & string,
    to: keyof Results & string,
    options: SimulationLinkOptions = {},
  ): Simulation<Results> {
    checkOptions(from, options, ["output", "delayNs", "jitterNs", "loss"]);
    const { output = MAIN_OUTPUT, delayNs = 0, jitterNs = 0, loss = 0 } = options;
    checkInteger(from, "delayNs", delayNs, 0, LATEST_NS);
    checkInteger(from, "jitterNs", jitterNs, 0, LATEST_NS);
    if (!(loss >= 0 && loss <= 1)) throw invalidArgument(from, "loss", "from 0 to 1", loss);
    const link = { from: this.indexOf(from), to: this.indexOf(to), output, delayNs, jitterNs, loss };
    if (this.links.some((other) => other.from === link.from && other.output === output)) {
      throw invalidArgument(from, "output", "one that has no link yet", output);
    }
    return new Simulation(this.options, this.actors, [...this.links, link]);
  }

  /** Runs until nothing is pending, or through `untilNs`; then calls each stage's `end()`. */
  async run(options: AbortOptions & { untilNs?: number } = {}): Promise<SimulationReport<Results>> {
    checkOptions(NAME, options, ["untilNs", "signal"]);
    const { untilNs = Infinity, signal } = options;
    if (untilNs !== Infinity) checkInteger(NAME, "untilNs", untilNs, 0, LATEST_NS);
    if (this.actors.length === 0) throw new RingwayError("ERR_INVALID_ARGUMENT", NAME, "needs a stage");
    const { seed = 1, inline, pool, trace = false, onLog = logToStderr } = this.options;
    const names =
      inline || this.actors.every((actor) => actor.thread === undefined)
        ? []
        : [...new Set(this.actors.map((actor) => actor.thread))];
    checkInteger(NAME, "the number of threads", names.length, 0, MAX_THREADS);
    const unloadable = names.length > 0 && this.actors.find((actor) => "definition" in actor.target);
    if (unloadable)
      throw new RingwayError(
        "ERR_INVALID_ARGUMENT",
        unloadable.name,
        "to run on a worker thread, it must be given as a module's URL",
      );
    const actors = this.actors.map((actor) => ({
      ...actor,
      thread: Math.max(0, names.indexOf(actor.thread)),
    }));
    return runModel(
      { actors, links: [...this.links], seed, untilNs, trace },
      { threads: names.length, pool: { num: 65536, ...pool }, onLog, signal },
    );
  }

  private indexOf(name: string): number {
    const index = this.actors.findIndex((actor) => actor.name === name);
    if (index < 0) throw invalidArgument(NAME, "a link's end", "a stage that has been added", name);
    return index;
  }
}

/** Begins a simulation: `simulation().stage(…).stage(…).link(…).run()`. */
export function simulation(options: SimulationOptions = {}): Simulation {
  checkOptions(NAME, options, ["seed", "inline", "pool", "trace", "onLog"]);
  checkInteger(NAME, "seed", options.seed ?? 1, 0, 2 ** 32 - 1);
  return new Simulation(options, [], []);
}

// Checks what the builder is given for a source, stage or sink, and makes a step of it.
import type { Packet } from "../../packet/index.js";
import { isPortName, type PortDefinition, resolvePort } from "../../pktio/index.js";
import { checkChoice, checkInteger, checkOptions, invalidArgument, RingwayError } from "../../shm/index.js";
import { locate, planSpread, type Spread, type StepKind } from "../../stage/index.js";
import { MAX_THREADS } from "../../threads/index.js";
import { emittedPort } from "../ports/index.js";
import { checkPace, type Pace, PACE_OPTIONS } from "./pace.js";
import { CALLER, type Order, type Step, type WantedStep } from "./plan.js";
import { checkDuration, checkRestartPolicy, type RestartPolicy } from "./restart-policy.js";

/** What any step can be given: its name, and the thread on which it runs. */
export interface Placement<Name extends string = string> {
  /** For the report and for errors. By default the port's string or the module's file name. */
  name?: Name;
  /**
   * Steps that name the same thread share it; `"caller"` is the one that starts the pipeline. By default,
   * each stage has its own. Of stages with several workers, the first workers share one, the second the next, and so on.
   */
  thread?: string;
}

/** What a stage can be given besides: its workers, how they share the input, and what happens when one fails. */
export interface StagePlacement<Name extends string = string> extends Placement<Name> {
  /** How many copies of the stage run; 1 by default. 0 runs one on the caller's thread. */
  workers?: number;
  /**
   * How several workers share the input. `"any"`, the default: whichever has room. `"flow"`: both directions
   * of a flow go to one worker, in order. `"input"`: the output is put back in the input's order.
   */
  order?: Order;
  /** Replaces a worker that fails, where by default that stops the pipeline. Each needs a thread of its own. */
  restart?: RestartPolicy;
  /** A call of a handler on a worker thread that takes longer is reported as stuck; 5000 by default. */
  watchdogMs?: number;
}

export interface Keyed<Event = Packet> {
  /** Chooses the worker for each packet or message, in place of `order`. Those of one key go to one worker, in order. */
  key?: Spread<Event>;
}

export interface Listening<Emitted = unknown> {
  /** Gets what the stage emits, on the calling thread. If it returns a promise, the next value waits for that. */
  onEmit?: (value: Emitted) => unknown;
}

type AnySettings = StagePlacement & Pace & Keyed<never> & Listening<never> & { options?: unknown };

/** The step with a sink for what it emits. */
export function listenTo(step: WantedStep, onEmit: Listening<never>["onEmit"]): WantedStep {
  if (onEmit === undefined) return step;
  if (typeof onEmit !== "function") throw invalidArgument(step.name, "onEmit", "a function", onEmit);
  if (step.emitsTo) throw new RingwayError("ERR_INVALID_ARGUMENT", step.name, "has an onEmit already");
  return { ...step, emitsTo: portStep("sink", emittedPort(onEmit as (value: unknown) => unknown), {}) };
}

function createStep(kind: StepKind, code: unknown, settings: AnySettings): Step {
  const { target, name: suggested } = locate(kind, code);
  const { name = suggested, workers = 1, order = "any", options } = settings;
  checkInteger(name, "workers", workers, 0, MAX_THREADS);
  checkChoice(name, "order", order, ["any", "flow", "input"]);
  if ("stock" in target && options !== undefined)
    throw invalidArgument(
      name,
      "options",
      "left out, since it has its own from the call that made it",
      options,
    );
  const onCaller = workers === 0 || "definition" in target;
  if (onCaller && (settings.thread ?? (workers > 1 ? "several" : CALLER)) !== CALLER) {
    throw new RingwayError(
      "ERR_INVALID_ARGUMENT",
      name,
      "to run on a worker thread, it must be given as a module's URL, with workers above 0",
    );
  }
  return {
    kind,
    name,
    target,
    options,
    workers: Math.max(workers, 1),
    order,
    thread: onCaller ? CALLER : settings.thread,
  };
}

export function portStep(kind: "source" | "sink", port: unknown, settings: AnySettings): WantedStep {
  const mayBeStage =
    port instanceof URL || (typeof port === "object" && port !== null && "setUpStage" in port);
  const ofSources = [...PACE_OPTIONS, ...(mayBeStage ? ["onEmit"] : [])];
  checkOptions(kind, settings, ["name", "thread", "options", ...(kind === "source" ? ofSources : [])]);
  const step = createStep(kind, port, settings);
  const traits = isPortName(port)
    ? (resolvePort(port, kind === "sink" ? "transmit" : "receive").definition.traits ?? {})
    : mayBeStage
      ? undefined
      : ((port as PortDefinition<unknown>).traits ?? {});
  return listenTo({ ...step, traits, pace: checkPace(step.name, settings) }, settings.onEmit);
}

export function stageStep(stage: unknown, settings: AnySettings): WantedStep {
  if ("concurrency" in settings)
    throw new RingwayError(
      "ERR_INVALID_ARGUMENT",
      "stage",
      "concurrency belongs to its definition: defineStage(setUp, { concurrency })",
    );
  checkOptions("stage", settings, [
    "name",
    "thread",
    "options",
    "workers",
    "order",
    "key",
    "onEmit",
    "restart",
    "watchdogMs",
  ]);
  const step = createStep("stage", stage, settings);
  const { name, thread } = step;
  const { restart, watchdogMs = 5000, key, order } = settings;
  if (key !== undefined && order !== undefined)
    throw new RingwayError(
      "ERR_INVALID_ARGUMENT",
      name,
      "has a key, which keeps each key's order, and so can have no order of its own",
    );
  if (restart !== undefined && thread !== undefined) {
    const reason =
      "to be restarted it needs threads of its own: give it as a module's URL, with workers above 0 and no thread";
    throw new RingwayError("ERR_INVALID_ARGUMENT", name, reason);
  }
  return {
    ...listenTo(step, settings.onEmit),
    spread: key === undefined ? undefined : planSpread(name, key),
    isKeyed: key !== undefined,
    restart: restart === undefined ? undefined : checkRestartPolicy(name, restart),
    watchdogMs: checkDuration(name, "watchdogMs", watchdogMs),
  };
}

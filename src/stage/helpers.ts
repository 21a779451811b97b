// Stages that are one function, and in which no packet or message can be forgotten.
import type { Packet } from "../packet/index.js";
import type { Fields, MessageView, RecordInput, RecordType } from "../record/index.js";
import { invalidArgument, isOwned, isPromise, RingwayError } from "../shm/index.js";
import { handleOf } from "./context.js";
import {
  type Sendable,
  type SetUpContext,
  type StageDefinition,
  type StageSettings,
  withRecord,
} from "./definition.js";

/** The function of a filter or map. It may be async if the stage has `concurrency`. */
export type EventFunction<Event, Options, Result> = (
  event: Event,
  context: SetUpContext<Options>,
) => Result | Promise<Result>;

/** What a map's function gives: nothing, to send on what it has changed; `null`, to drop that; or what to send in its place. */
export type Mapped = void | null | Sendable;

type View = Sendable & { readonly owned: boolean; free(): void };
type Settle = (view: View, result: unknown, context: SetUpContext<unknown>) => void;

const FILTERED = "filtered";

function defineHelper(
  record: RecordType | undefined,
  call: unknown,
  settings: StageSettings,
  settle: Settle,
): object {
  if (typeof call !== "function") {
    const advice = typeof call === "string" ? " (filterStage takes an expression in tcpdump's language)" : "";
    throw invalidArgument("stage", "a filter or map", `a function${advice}`, call);
  }
  const setUpStage = (context: SetUpContext<unknown>): object => {
    const handleNow = (view: View): void => {
      const result: unknown = call(view, context);
      if (!isPromise(result)) return settle(view, result, context);
      result.then(undefined, () => {});
      throw new RingwayError(
        "ERR_INVALID_STATE",
        context.name,
        "its function is async, which needs { concurrency: N }",
      );
    };
    const handleLater = async (view: View): Promise<void> => settle(view, await call(view, context), context);
    const handle = settings.concurrency === undefined ? handleNow : handleLater;
    const refuse = (view: View): never => {
      const reason = record
        ? "is for messages, and has been sent a packet"
        : "is for packets, and has been sent a message; defineFilter and defineMap take a record first for those";
      view.free();
      throw new RingwayError("ERR_WRONG_KIND", context.name, reason);
    };
    return record ? { message: handle, packet: refuse } : { packet: handle, message: refuse };
  };
  return { setUpStage, settings, record };
}

/** A stage that sends on the messages that `keeps` is true of, and drops the rest as "filtered". */
export function defineFilter<F extends Fields, Options = undefined>(
  record: RecordType<F>,
  keeps: EventFunction<MessageView<F>, Options, unknown>,
  settings?: StageSettings,
): StageDefinition<Options, unknown>;
/** The same for packets. */
export function defineFilter<Options = undefined>(
  keeps: EventFunction<Packet, Options, unknown>,
  settings?: StageSettings,
): StageDefinition<Options, unknown>;
export function defineFilter(...parameters: unknown[]): object {
  const [record, keeps, settings = {}] = withRecord(parameters);
  return defineHelper(record, keeps, settings as StageSettings, (view, isKept, { out, drop }) => {
    if (!view.owned) return;
    if (isKept) out.send(view);
    else drop(view, FILTERED);
  });
}

/** A stage that makes a message of the record `to` of each one that it gets. The function gives a plain object, or `null` for none. */
export function defineMap<F extends Fields, To extends Fields, Options = undefined>(
  record: RecordType<F>,
  convert: EventFunction<MessageView<F>, Options, RecordInput<NoInfer<To>> | null>,
  settings: StageSettings & { to: RecordType<To> },
): StageDefinition<Options, unknown>;
/** The same for packets. */
export function defineMap<To extends Fields, Options = undefined>(
  convert: EventFunction<Packet, Options, RecordInput<NoInfer<To>> | null>,
  settings: StageSettings & { to: RecordType<To> },
): StageDefinition<Options, unknown>;
/** A stage that changes each message, or replaces it. */
export function defineMap<F extends Fields, Options = undefined>(
  record: RecordType<F>,
  change: EventFunction<MessageView<F>, Options, Mapped>,
  settings?: StageSettings,
): StageDefinition<Options, unknown>;
/** The same for packets. */
export function defineMap<Options = undefined>(
  change: EventFunction<Packet, Options, Mapped>,
  settings?: StageSettings,
): StageDefinition<Options, unknown>;
export function defineMap(...parameters: unknown[]): object {
  const [record, change, given = {}] = withRecord(parameters);
  const { to, ...settings } = given as StageSettings & { to?: RecordType };
  return defineHelper(record, change, settings, (view, result, { arena, out, drop }) => {
    if (result === null || (to && result === undefined)) {
      if (view.owned) drop(view, FILTERED);
      return;
    }
    // A number is taken for a handle only if it is one, since `(packet) => packet.mark++` returns a number too.
    const mayBeEvent = typeof result === "number" || (typeof result === "object" && "handle" in result);
    if (to) out.write(to, result as never);
    else if (mayBeEvent && isOwned(arena, handleOf(result as Sendable))) out.send(result as Sendable);
    else if (typeof result === "object")
      throw invalidArgument("map", "the result", "an event of its own, unless it has { to: record }", result);
    else if (view.owned) out.send(view);
    if (view.owned) view.free();
  });
}

import { setMaxListeners } from "node:events";
import { Packet } from "../packet/index.js";
import { isPacket, type MessageHandle, type PacketHandle } from "../pool/index.js";
import { checkRecord, Message, type RecordType } from "../record/index.js";
import { type Burst, checkInteger, checkOptions, type EventHandle, RingwayError } from "../shm/index.js";
import { flowTablesMade } from "../tables/index.js";
import { BurstSupply } from "./alloc.js";
import { LentBurst } from "./burst.js";
import { createContext, type StageSite } from "./context.js";
import type {
  MessageBurst,
  SetUpContext,
  SetUpHandlers,
  StageDefinition,
  StageSettings,
} from "./definition.js";
import { StageEvents } from "./events.js";
import { MessageList } from "./message-burst.js";
import { checkNeeds, warnOfPartedFlows } from "./needs.js";
import { isGeneratorFunction, Stepping } from "./stepping.js";

/** The most calls that a worker can have open. The default pool has that many packets to spare. */
const MOST_CALLS = 4096;

/** A raw view of messages, or one with a record's fields. */
export interface MessageWindow {
  bind(handle: MessageHandle): MessageWindow;
}

export type Handlers = SetUpHandlers<unknown, unknown, MessageWindow>;

/** One worker's copy of a stage: the handlers that its set-up returned, and the timers and queues that call them. */
export class StageInstance {
  /** Empty until the set-up has returned. */
  handlers: Handlers = {};
  readonly events: StageEvents;
  readonly settings: StageSettings;
  readonly record: RecordType | undefined;
  /** Only if its `generate` is a generator function. */
  stepping: Stepping | undefined;
  private readonly cancelling = new AbortController();
  private readonly bursts: BurstSupply;
  private packet: Packet | undefined;
  private message: MessageWindow | undefined;
  private packets: LentBurst | undefined;
  private messages: MessageList | undefined;
  private alone: Burst<EventHandle> | undefined;

  constructor(
    private readonly definition: StageDefinition<unknown, unknown>,
    private readonly site: StageSite,
  ) {
    const { pool, prefix, name, virtualClock } = site;
    const { concurrency } = (this.settings = definition.settings ?? {});
    checkOptions(name, this.settings, ["timers", "concurrency", "needs"]);
    checkNeeds(site, this.settings);
    if (concurrency !== undefined) checkInteger(name, "concurrency", concurrency, 1, MOST_CALLS);
    this.record = definition.record === undefined ? undefined : checkRecord(name, definition.record);
    // Each open call may listen to it.
    setMaxListeners(0, this.cancelling.signal);
    this.bursts = new BurstSupply(site.messages, name, concurrency === undefined);
    this.events = new StageEvents(pool.arena, prefix, name, this.settings, virtualClock);
  }

  /** Runs the stage's set-up, and checks what it returns. */
  async setUp(): Promise<void> {
    const { site, settings } = this;
    const context = createContext(site, settings, this.events, this.cancelling.signal, this.bursts);
    const tablesBefore = flowTablesMade();
    const handlers = await callSetUp(this.definition, context);
    const reason = findFault(handlers ?? {}, settings, this.record);
    if (reason !== undefined) throw new RingwayError("ERR_LOAD_FAILED", site.name, reason);
    if (flowTablesMade() > tablesBefore) warnOfPartedFlows(site, settings);
    this.handlers = handlers;
    if (!site.finish || !isGeneratorFunction(handlers.generate)) return;
    this.stepping = new Stepping(handlers.generate.bind(handlers), site.finish);
    handlers.generate = this.stepping.step;
  }

  createMessageView(): MessageWindow {
    const { arena } = this.site.pool;
    return this.record?.view(arena) ?? new Message(arena);
  }

  /** Gives one event to its handler, and returns what that does. An event that has no handler is dropped. */
  handle(handle: EventHandle): unknown {
    const { handlers } = this;
    const { arena } = this.site.pool;
    const isReused = this.settings.concurrency === undefined;
    if (!isPacket(arena, handle)) {
      if (handlers.messageBurst) return this.lendMessages(this.listAlone(handle), 1);
      if (!handlers.message) return this.site.drop(handle as PacketHandle, "unhandled");
      const view = isReused ? (this.message ??= this.createMessageView()) : this.createMessageView();
      return handlers.message(view.bind(handle as MessageHandle));
    }
    if (handlers.packetBurst)
      return (this.packets ??= new LentBurst(arena)).lend(handlers, this.listAlone(handle), 1);
    if (!handlers.packet) return this.site.drop(handle as PacketHandle, "unhandled");
    const view = isReused ? (this.packet ??= new Packet(arena)) : new Packet(arena);
    return handlers.packet(view.bind(handle as PacketHandle));
  }

  /** Calls `messageBurst` with the `count` messages from `words[first]` on. */
  lendMessages(first: number, count: number): void {
    this.messageList().lend(this.handlers, first, count);
  }

  /** The same for a pack, as `MessageList.lendPack` says. */
  lendPack(packAt: number, first: number): void {
    this.messageList().lendPack(this.handlers.messageBurst ? this.handlers : this.oneByOne, packAt, first);
  }

  /** Gives new options to the `configure` handler, which the stage must have. Throws if it refuses them. */
  configure(options: unknown): void {
    if (isAsyncFunction(this.handlers.configure))
      throw new RingwayError("ERR_INVALID_STATE", this.site.name, "its configure() cannot be async");
    this.handlers.configure!(options);
  }

  /** Aborts the context's `signal`. */
  cancel(): void {
    this.cancelling.abort();
  }

  async close(): Promise<void> {
    this.cancel();
    try {
      this.stepping?.close();
      await this.handlers.close?.();
    } finally {
      this.bursts.close();
      this.events.close();
    }
  }

  /** For a worker that replaces one which took packs, and whose own set-up has given no `messageBurst`. */
  private readonly oneByOne = {
    messageBurst: (burst: MessageBurst<{ handle: MessageHandle }>): void => {
      for (let i = 0; i < burst.length; i++) this.handle(burst.at(i).handle);
    },
  };

  private messageList(): MessageList {
    return (this.messages ??= new MessageList(this.site.pool.arena, this.record!));
  }

  /** The index in `words` of a list of just this event. */
  private listAlone(handle: EventHandle): number {
    this.alone ??= this.site.pool.arena.createBurst(1);
    this.alone[0] = handle;
    return this.alone.byteOffset >> 2;
  }
}

/** Forgotten options would otherwise show only as a property that cannot be read of `undefined`. */
async function callSetUp(
  definition: StageDefinition<unknown, unknown>,
  context: SetUpContext<unknown>,
): Promise<Handlers> {
  try {
    return (await definition.setUpStage(context)) as Handlers;
  } catch (error) {
    const isOfUndefined = error instanceof TypeError && /\bundefined\b/.test(error.message);
    if (isOfUndefined && context.options === undefined) error.message += " (it was given no options)";
    throw error;
  }
}

function isAsyncFunction(handler: unknown): boolean {
  return typeof handler === "function" && handler.constructor.name === "AsyncFunction";
}

const EVENT_HANDLERS = ["packet", "packetBurst", "timeout", "message", "messageBurst", "generate"] as const;
const HANDLERS: readonly string[] = [...EVENT_HANDLERS, "configure", "end", "close"];

function findFault(
  handlers: Handlers,
  { concurrency }: StageSettings,
  record: RecordType | undefined,
): string | undefined {
  const given = EVENT_HANDLERS.filter((name) => handlers[name] !== undefined);
  const isCallable = (name: (typeof given)[number]): boolean => typeof handlers[name] === "function";
  if (!given.some(isCallable) || given.some((name) => name !== "generate" && !isCallable(name)))
    return "its set-up must return an object with a packet(), packetBurst(), timeout(), message(), messageBurst() or generate() handler";
  for (const kind of ["packet", "message"] as const) {
    if (!handlers[`${kind}Burst`]) continue;
    if (handlers[kind]) return `it has both ${kind}() and ${kind}Burst(), and can have only one`;
    if (concurrency !== undefined)
      return `concurrency is for packet() and message(), and it has ${kind}Burst()`;
  }
  if (handlers.messageBurst && !record) return "messageBurst() needs a record: defineStage(record, setUp)";
  const mayAwait = concurrency === undefined ? ["generate"] : ["generate", "packet", "message"];
  const awaiting = given.find((name) => !mayAwait.includes(name) && isAsyncFunction(handlers[name]));
  if (awaiting)
    return `its ${awaiting}() cannot be async, since the view is reused; packet() and message() can be, with defineStage(setUp, { concurrency: N })`;
  // An instance of a class may have functions of its own.
  const own = Object.getPrototypeOf(handlers) === Object.prototype ? Object.entries(handlers) : [];
  const [unknown] =
    own.find(([name, value]) => typeof value === "function" && !HANDLERS.includes(name)) ?? [];
  return unknown && `${unknown}() would never be called: the handlers are ${HANDLERS.join(", ")}`;
}

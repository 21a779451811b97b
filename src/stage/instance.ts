import { RingwayError } from "../shm/index.js";
import { createContext, type StageSite } from "./context.js";
import type { StageDefinition, StageHandlers } from "./definition.js";
import { StageEvents } from "./events.js";

/** One worker's copy of a stage: the handlers that its set-up returned, and the timers and queues that call them. */
export class StageInstance {
  /** Empty until the set-up has returned. */
  handlers: StageHandlers<unknown> = {};
  readonly events: StageEvents;

  constructor(
    private readonly definition: StageDefinition<unknown, unknown>,
    private readonly site: StageSite,
  ) {
    const { pool, prefix, name, virtualClock } = site;
    this.events = new StageEvents(pool.arena, prefix, name, definition.settings ?? {}, virtualClock);
  }

  /** Runs the stage's set-up, and checks what it returns. */
  async setUp(): Promise<void> {
    const handlers = await this.definition.setUpStage(createContext(this.site, this.events));
    const reason = findFault(handlers ?? {});
    if (reason !== undefined) throw new RingwayError("ERR_LOAD_FAILED", this.site.name, reason);
    this.handlers = handlers;
  }

  async close(): Promise<void> {
    try {
      await this.handlers.close?.();
    } finally {
      this.events.close();
    }
  }
}

const EVENT_HANDLERS = ["packet", "packetBurst", "timeout", "message"] as const;
const HANDLERS: readonly string[] = [...EVENT_HANDLERS, "end", "close"];

function findFault(handlers: StageHandlers<unknown>): string | undefined {
  const given = EVENT_HANDLERS.filter((name) => handlers[name] !== undefined);
  if (given.length === 0 || given.some((name) => typeof handlers[name] !== "function"))
    return "its set-up must return an object with a packet(), packetBurst(), timeout() or message() handler";
  if (handlers.packet && handlers.packetBurst)
    return "it has both packet() and packetBurst(), and can have only one";
  const awaiting = given.find((name) => handlers[name]!.constructor.name === "AsyncFunction");
  if (awaiting)
    return `its ${awaiting}() cannot be async, since the view is reused; keep the handle, and send that later`;
  // An instance of a class may have functions of its own.
  const own = Object.getPrototypeOf(handlers) === Object.prototype ? Object.entries(handlers) : [];
  const [unknown] =
    own.find(([name, value]) => typeof value === "function" && !HANDLERS.includes(name)) ?? [];
  return unknown && `${unknown}() would never be called: the handlers are ${HANDLERS.join(", ")}`;
}

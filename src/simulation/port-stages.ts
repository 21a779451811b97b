// A pipeline's sources and sinks as stages on the virtual clock, and the capture of links. They do their real reading and
// writing between instants, through the pilot.
import { Packet } from "../packet/index.js";
import type { Step } from "../pipeline/index.js";
import { Port, type PortDefinition } from "../pktio/index.js";
import { isPacket, type PacketHandle, type PacketPool } from "../pool/index.js";
import { abortable, type Burst, isOwned, nextTurn, RingwayError } from "../shm/index.js";
import { defineStage, loadDefinition, type StageDefinition } from "../stage/index.js";
import { LATEST_NS } from "./end-of-time.js";
import type { Pilot } from "./pilot.js";

const NANOSECONDS = 1e9;

async function openPort(step: Step, pool: PacketPool, pilot: Pilot): Promise<Port> {
  const { name, target, kind } = step;
  const port =
    "port" in target! ? target.port : await loadDefinition<PortDefinition>(step, "openDriver", "setUpStage");
  const refuse = (reason: string): never => {
    throw new RingwayError("ERR_UNSUPPORTED", name, reason);
  };
  if (typeof port === "object" && "setUpStage" in port)
    refuse("a stage cannot be a simulation's source; add it with stage(), and send from a timer");
  if (kind === "source" && (step.traits ?? (port as PortDefinition).traits)?.live)
    refuse("a live port cannot be a simulation's source, since its packets come in real time");
  (port as Partial<PortDefinition>).beforeRun?.();
  return Port.open(port as string, {
    name,
    pool,
    mode: kind === "source" ? "receive" : "transmit",
    options: step.options as undefined,
    filter: step.pace?.filter,
    signal: pilot.signal,
    run: {
      prefix: name,
      messages: () => pilot.engine.messages.pool,
      isStopping: () => false,
      hasFailed: () => pilot.failure !== undefined,
      isAborting: () => pilot.signal?.aborted === true,
    },
  });
}

/** Tells when each of a source's packets is sent. Time never steps back, and stands still for what has no timestamp. */
class Timetable {
  private count = 0;
  private timeNs: number;
  /** The first timestamp, and the time that it stands for. */
  private origin: { seconds: number; nanoseconds: number; timeNs: number } | undefined;

  constructor(
    private readonly step: Step & { startNs?: number },
    private readonly packet: Packet,
  ) {
    this.timeNs = step.startNs ?? 0;
  }

  timeOf(handle: PacketHandle): number {
    const { pace: { rate, replay = 1 } = {}, startNs } = this.step;
    const { packet } = this;
    if (rate !== undefined) return (startNs ?? 0) + Math.round((this.count++ * NANOSECONDS) / rate);
    if (!isPacket(packet.arena, handle) || !packet.bind(handle).hasTimestamp) return this.timeNs;
    const { seconds, nanoseconds } = packet;
    const own = seconds * NANOSECONDS + nanoseconds;
    // A date is beyond the clock's range, so a capture of real traffic starts at 0.
    const origin = (this.origin ??= {
      seconds,
      nanoseconds,
      timeNs: startNs ?? (own >= 0 && own <= LATEST_NS ? Math.round(own / replay) : 0),
    });
    const sinceNs = (seconds - origin.seconds) * NANOSECONDS + (nanoseconds - origin.nanoseconds);
    return (this.timeNs = Math.max(this.timeNs, origin.timeNs + Math.round(sinceNs / replay)));
  }
}

/**
 * Before each instant, the source holds all the packets of its next time and the first one after them. So its timer can
 * always be set at once, and nothing depends on how fast the input comes.
 */
export function sourceStage(
  step: Step & { startNs?: number },
  pilot: Pilot,
): StageDefinition<unknown, unknown> {
  const { name, pace: { count = Infinity, seconds = Infinity } = {} } = step;
  return defineStage<unknown>(
    async ({ arena, pool, out, timers, drop, now }) => {
      const port = await openPort(step, pool, pilot);
      const timetable = new Timetable(step, new Packet(arena));
      const burst = arena.createBurst<PacketHandle>(1);
      const held: { handle: PacketHandle; timeNs: number }[] = [];
      let left = count;
      let endNs: number | undefined;

      const hold = (handle: PacketHandle): void => {
        const timeNs = timetable.timeOf(handle);
        endNs ??= timeNs + seconds * NANOSECONDS;
        left = timeNs < endNs ? left - 1 : 0;
        if (timeNs >= endNs) return pool.free(handle);
        held.push({ handle, timeNs });
        if (timeNs > LATEST_NS)
          throw new RingwayError("ERR_TOO_LARGE", name, "its packets span more than the clock's 52 days");
      };
      /** Returns a promise only if it has to wait. */
      const readAhead = (): Promise<void> | undefined => {
        while (left > 0 && !port.ended && held[0]?.timeNs === held.at(-1)?.timeNs) {
          if (port.receive(burst) > 0) hold(burst[0]);
          else if (port.starved) throw starved(name);
          else if (!port.ended) return waitForInput();
        }
        return undefined;
      };
      const waitForInput = async (): Promise<void> => {
        await (port.isLively ? nextTurn() : abortable(port.ready("receive"), pilot.signal));
        return readAhead();
      };
      const close = async (): Promise<void> => {
        for (const { handle } of held.splice(0)) pool.free(handle);
        await port.close();
      };

      const timer = timers.alloc()!;
      const setTimer = (): void => void (held.length > 0 && timers.setAt(timer, held[0].timeNs));
      try {
        await readAhead();
        setTimer();
      } catch (error) {
        await close();
        throw error;
      }
      return {
        packet: (packet) => drop(packet, "unhandled"),
        timeout() {
          const due = held.findLastIndex(({ timeNs }) => timeNs <= now()) + 1;
          for (const { handle } of held.splice(0, due)) out.send(handle);
          setTimer();
          pilot.later(name, readAhead);
        },
        end: () => port.stats(),
        close,
      };
    },
    { timers: { capacity: 1 } },
  );
}

function starved(name: string): RingwayError {
  const reason =
    "the pool is exhausted; give the simulation a larger one, the links' queues a limit, or packets without timestamps a rate";
  return new RingwayError("ERR_STALLED", name, reason);
}

/** Writes packets to a port, stamped with the virtual time. */
export class Outlet {
  private readonly waiting: PacketHandle[] = [];
  private readonly packet: Packet;
  private readonly burst: Burst<PacketHandle>;

  private constructor(
    readonly port: Port,
    private readonly pool: PacketPool,
    private readonly pilot: Pilot,
  ) {
    this.packet = new Packet(pool.arena);
    this.burst = pool.arena.createBurst(1);
  }

  static async open(step: Step, pool: PacketPool, pilot: Pilot): Promise<Outlet> {
    return new Outlet(await openPort(step, pool, pilot), pool, pilot);
  }

  /** Takes a packet, or a message. */
  take(handle: PacketHandle): void {
    const { now } = this.pilot.engine;
    if (isPacket(this.pool.arena, handle))
      this.packet.bind(handle).setTimestamp(Math.floor(now / NANOSECONDS), now % NANOSECONDS);
    if (this.waiting.push(handle) === 1) this.pilot.later(this.port.name, this.write);
  }

  /** Takes a copy of a packet. A capture has no place for a message. */
  copy(handle: PacketHandle): void {
    if (!isPacket(this.pool.arena, handle)) return;
    const copy = this.packet.bind(handle).copy();
    if (copy !== undefined) return this.take(copy);
    this.pilot.later(this.port.name, () => Promise.reject(starved(this.port.name)));
  }

  /** Also after a failure, what has arrived is written. */
  async close(): Promise<void> {
    try {
      if (!this.pilot.failure && !this.pilot.signal?.aborted) await this.write();
    } finally {
      await this.port.close();
      for (const handle of this.waiting.splice(0))
        if (isOwned(this.pool.arena, handle)) this.pool.free(handle);
    }
  }

  /** Returns a promise only if it has to wait. */
  private readonly write = (): Promise<void> | undefined => {
    const { waiting, burst, port } = this;
    for (; waiting.length > 0; waiting.shift()) {
      burst[0] = waiting[0];
      if (port.transmit(burst) === 0) return port.ready("transmit").then(this.write);
    }
    return undefined;
  };
}

export function sinkStage(step: Step, pilot: Pilot): StageDefinition<unknown, unknown> {
  return defineStage<unknown>(async ({ pool }) => {
    const outlet = await Outlet.open(step, pool, pilot);
    return {
      packet: (packet) => outlet.take(packet.handle),
      message(message) {
        if (step.traits?.messages) return outlet.take(message.handle as number as PacketHandle);
        throw new RingwayError("ERR_WRONG_KIND", step.name, "takes packets, and was sent a message");
      },
      end: () => outlet.port.stats(),
      close: () => outlet.close(),
    };
  });
}

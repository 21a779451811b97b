// Measures a pipeline on generated or recorded traffic: its full rate, and then its latency at shares of that rate.
import { setTimeout as delay } from "node:timers/promises";
import {
  moduleUrl,
  type Pipeline,
  pipeline,
  type Report,
  RingwayError,
  type StageProgress,
} from "../../index.js";
import { counted } from "../terminal.js";
import type meterPort from "./meter-port.js";
import { type Board, createBoard, FIGURES_PER_SLOT, PERCENTILES, type Spell } from "./protocol.js";
import type { Recording } from "./recording.js";
import type sourceStage from "./source-stage.js";

/** The source's thread. */
export const SOURCE_THREAD = "source";

export interface Trial {
  size: number;
  flows: number;
  /** Takes the place of generated traffic. */
  recording?: Recording;
  busyPoll?: boolean;
  cores?: number[];
  /** Percentages of the full rate. */
  loads: number[];
  /** For the full rate, and for each load. */
  seconds: number;
  /** Adds what comes between the source and the sink. */
  route: (source: Pipeline<unknown>, board: Board) => Pipeline<unknown>;
  sinkThread: string;
  signal?: AbortSignal;
}

export interface Latency {
  load: number;
  /** The packets that were sent at this load, those that arrived with their timestamps, and those timed. */
  offered: number;
  arrived: number;
  samples: number;
  /** Null where there are too few samples to tell. */
  p50Ns: number | null;
  p99Ns: number | null;
  p999Ns: number | null;
}

export interface Outcome {
  /** Packets a second that the step after the source took in. */
  rate: number;
  latencies: Latency[];
  /** Its `stages` start with that step. */
  report: Report<unknown>;
}

/** The steps before the one that is measured: the orders, and the source that obeys them. */
const OWN_STEPS = 2;
const WARM_UP_SECONDS = 0.3;
/** A timed spell begins with packets that are not timed, for this long, or this share of it if that is less. */
const LEAD_IN_SECONDS = 0.2;
const LEAD_IN_SHARE = 0.2;
/** A spell has at least this many packets, and at most so many times those of the one before. */
const FEWEST = 4;
const MOST_GROWTH = 10;
/** Recording a latency costs more than passing a packet on, so at higher rates only a sample is timed. */
const MOST_SAMPLES_A_SECOND = 100_000;
const STUCK_SECONDS = 5;
/** A stage that has let go of nothing for this long is taken to keep the rest until more comes. */
const PATIENCE_SECONDS = 0.2;

type Orders<Result> = AsyncGenerator<Uint8Array, Result>;

/**
 * Orders one spell of traffic after another, each once the last has been handled. Spells grow from a few
 * packets, so that a slow stage is never left with full rings to work off.
 */
class Director {
  rate = NaN;
  readonly offered: number[] = [];
  private ordered = 0;

  constructor(
    private readonly trial: Trial,
    private readonly board: Board,
    private readonly progress: () => StageProgress[],
    private readonly ending: AbortController,
  ) {}

  async *orders(): Orders<void> {
    const { loads, seconds } = this.trial;
    this.rate = yield* this.findFullRate();
    Atomics.store(this.board.atFullRate, 0, 0);
    const paced = (load: number, duration: number): Spell => {
      const rate = (this.rate * load) / 100;
      return { count: Math.max(FEWEST, Math.ceil(rate * duration)), gapNs: 1e9 / rate };
    };
    // Short bursts and idle waits take paths that the full rate has left cold.
    yield* this.send(paced(Math.min(...loads), Math.min(seconds, WARM_UP_SECONDS)));
    for (const load of loads) {
      const spell = paced(load, seconds);
      const leadIn = Math.floor(spell.count * Math.min(LEAD_IN_SHARE, LEAD_IN_SECONDS / seconds));
      const slot = 2 * this.offered.push(spell.count) - 1;
      this.board.strides.fill(Math.ceil(1e9 / spell.gapNs / MOST_SAMPLES_A_SECOND), slot - 1, slot + 1);
      yield* this.send({ ...spell, count: leadIn + spell.count, slot, leadIn });
    }
  }

  private async *findFullRate(): Orders<number> {
    const { seconds } = this.trial;
    const warmUp = Math.min(seconds, WARM_UP_SECONDS);
    // This one waits for the threads to start.
    yield* this.send({ count: 1, gapNs: 0 });
    let count = FEWEST * this.progress()[OWN_STEPS].workers.length;
    let [spent, lastRate] = [0, 0];
    /** Whether the spell comes after the warm-up, and is sized to last `seconds`. */
    let isFull = false;
    for (;;) {
      if (isFull) Atomics.store(this.board.atFullRate, 0, 1);
      while (isFull && Atomics.load(this.board.idleProfilers, 0) > 0) await this.pause();
      const took = yield* this.send({ count, gapNs: 0 });
      if (isFull && took >= 0.7 * seconds) return count / took;
      spent += took;
      // The better of two rates, so that one hiccup does not make the next spell too short to mean anything.
      const wanted = Math.max(lastRate, count / took) * (spent >= warmUp ? seconds : warmUp / 3);
      lastRate = count / took;
      isFull = spent >= warmUp && wanted <= MOST_GROWTH * count;
      count = Math.max(count, Math.ceil(Math.min(wanted, MOST_GROWTH * count)));
    }
  }

  /** Returns the seconds until the last packet was handled. */
  private async *send(spell: Spell): Orders<number> {
    const start = performance.now();
    this.ordered += spell.count;
    yield Buffer.from(JSON.stringify(spell));
    // This thread keeps off the cores while latency is taken.
    await delay((spell.count * spell.gapNs) / 1e6, undefined, { signal: this.ending.signal });
    await this.untilTaken();
    return ((await this.untilReleased()) - start) / 1000;
  }

  private async untilTaken(): Promise<void> {
    for (let last = -1, movedAt = 0; ; await this.pause()) {
      const [source, step] = this.progress().slice(OWN_STEPS - 1);
      if (step.received >= this.ordered) return;
      const now = performance.now();
      // Setting up may take as long as it likes.
      if (step.received !== last || source.sent === 0) [last, movedAt] = [step.received, now];
      else if (now - movedAt > 1000 * (STUCK_SECONDS + 2 * this.trial.seconds))
        this.ending.abort(stuck(source, step));
    }
  }

  /** Waits for what a stage holds, which would add to its rate and delay the next spell. Returns when the last went. */
  private async untilReleased(): Promise<number> {
    const patienceMs = 1000 * Math.min(PATIENCE_SECONDS, this.trial.seconds / 2);
    for (let last = Infinity, movedAt = 0; ; await this.pause()) {
      const kept = keptBy(this.progress()[OWN_STEPS]);
      const now = performance.now();
      if (kept < last) [last, movedAt] = [kept, now];
      if (kept <= 0 || now - movedAt > patienceMs) return movedAt;
    }
  }

  /** Half a percent of a measurement, which is the most that polling adds to it. */
  private pause(): Promise<void> {
    return delay(Math.min(5 * this.trial.seconds, 20), undefined, { signal: this.ending.signal });
  }
}

function keptBy({ received, sent, freed }: StageProgress): number {
  return received - sent - freed;
}

function stuck(source: StageProgress, step: StageProgress): RingwayError {
  const { name, received } = step;
  const kept = keptBy(step);
  const finding =
    kept > 0
      ? `has neither sent nor freed ${counted(kept, "packet")}`
      : "keeps the packets that it allocates";
  const reason =
    received < source.sent
      ? "has stopped taking packets: a handler does not return"
      : `${finding}, and the pool is empty`;
  return new RingwayError("ERR_STALLED", name, reason);
}

function readLatency({ figures }: Board, slot: number): Omit<Latency, "load" | "offered"> {
  const [arrived, samples, ...values] = figures.subarray(
    slot * FIGURES_PER_SLOT,
    (slot + 1) * FIGURES_PER_SLOT,
  );
  const [p50Ns, p99Ns, p999Ns] = PERCENTILES.map((percentile, i) =>
    samples >= Math.round(100 / (100 - percentile)) ? values[i] : null,
  );
  return { arrived, samples, p50Ns, p99Ns, p999Ns };
}

export async function measureTraffic(trial: Trial): Promise<Outcome> {
  const { size, flows, recording, loads, route, sinkThread, busyPoll, cores, signal } = trial;
  signal?.throwIfAborted();
  const board = createBoard(loads.length);
  const ending = new AbortController();
  const abort = (): void => ending.abort(signal?.reason);
  const director: Director = new Director(trial, board, () => run.progress(), ending);
  // The director has its own limit for a stage that hangs.
  const source = pipeline({ busyPoll, cores, onIncident: () => {} })
    .from(director.orders(), { name: "bench orders" })
    .stage(moduleUrl<typeof sourceStage>("./source-stage.js", import.meta.url), {
      name: "bench source",
      thread: SOURCE_THREAD,
      options: { traffic: recording ?? { size, flows }, board },
    });
  const run = route(source, board)
    .to(moduleUrl<typeof meterPort>("./meter-port.js", import.meta.url), {
      name: "bench sink",
      thread: sinkThread,
      options: board,
    })
    .start({ signal: ending.signal });
  signal?.addEventListener("abort", abort);
  try {
    const report = await run.done;
    return {
      rate: director.rate,
      latencies: loads.map((load, i) => ({
        load,
        offered: director.offered[i],
        ...readLatency(board, 2 * i + 1),
      })),
      report: { ...report, stages: report.stages.slice(OWN_STEPS) },
    };
  } finally {
    signal?.removeEventListener("abort", abort);
    ending.abort();
  }
}

/** For a route that passes every packet on. */
export function checkNothingLost({ latencies, report }: Outcome): void {
  if (report.pool.inUse !== 0 || latencies.some(({ offered, arrived }) => arrived !== offered))
    throw new Error("packets were lost or doubled");
}

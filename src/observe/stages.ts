// A pipeline's stages as they are now, and which of them holds the others back.
import { type Control, readProgress, Slot, stepsOf } from "../pipeline/state/index.js";
import type { StageProgress } from "../report/index.js";
import { monotonicNs } from "../shm/index.js";
import type { RingSnapshot } from "./objects.js";

export interface StageSnapshot extends StageProgress {
  /** Packets received a second. */
  rate: number;
  /** The share of the time, from 0 to 1, for which its busiest worker had work. */
  busy: number;
  /** The time for which its workers have had work since the pipeline was first observed, added up. */
  busySeconds: number;
  /** The time for which it had work, over the packets that it received, since the last snapshot. Absent if it received none. */
  nsPerPacket?: number;
  /** How many packets it took in at a time, on average, since the last snapshot. Absent if it received none. */
  meanBurst?: number;
  /** The packets that wait in its input. */
  waiting: number;
  /** The most packets that can wait in its input. */
  capacity: number;
}

/** One running pipeline in a snapshot. */
export interface PipelineSnapshot {
  name: string;
  stages: StageSnapshot[];
  /** The stage or port that sets the pace; `undefined` if the pipeline is waiting for input. */
  bottleneck: string | undefined;
}

interface Totals {
  received: number;
  bursts: number;
  busyNs: number;
}

/** A step is backed up when this share of its input's room is taken. */
const FULL = 0.75;
/** A thread that has work for this share of the time may be what sets the pace. */
const SATURATED = 0.7;

/** Remembers one pipeline's counts, to tell what has changed. */
export class StageMeter {
  /** Each step's counts at the last reading. */
  private totals: Totals[] = [];
  /** Each node's time at work, up to the last reading. */
  private busyNs: number[] = [];

  constructor(private readonly control: Control) {
    control.observe();
  }

  /** @param seconds The time since the last reading. The first has no rates. */
  read(rings: Map<string, RingSnapshot>, seconds: number): PipelineSnapshot {
    const { control } = this;
    const nodes = control.outline;
    const progress = readProgress(control, nodes);
    const shares = this.readShares(seconds);
    const steps = stepsOf(nodes);
    const stages = progress.map((stage, i) => {
      const { workers } = steps[i];
      const lanes = workers.flatMap((node) => node.inlets.flatMap(({ lanes }) => lanes));
      const total = (counter: Slot): number => sum(workers.map(({ index }) => control.count(index, counter)));
      const now = {
        received: stage.received,
        bursts: total(Slot.Bursts),
        busyNs: sum(workers.map(({ index }) => this.busyNs[index])),
      };
      const before = this.totals[i] ?? now;
      const received = now.received - before.received;
      this.totals[i] = now;
      return {
        ...stage,
        rate: received / seconds,
        busy: Math.max(...workers.map(({ index }) => shares[index])),
        busySeconds: now.busyNs / 1e9,
        ...(received > 0 && {
          nsPerPacket: (now.busyNs - before.busyNs) / received,
          meanBurst: received / Math.max(1, now.bursts - before.bursts),
        }),
        waiting: sum([
          ...lanes.map(({ name }) => rings.get(name)?.size ?? 0),
          ...workers.map(({ index }) => control.read(index, Slot.Backlog)),
        ]),
        capacity: sum(lanes.map(({ capacity }) => capacity)),
      };
    });
    // Steps that share a thread can each be mostly idle, while the thread never is.
    const loadOf = (thread: string): number =>
      sum(nodes.map((node) => (node.thread === thread ? shares[node.index] : 0)));
    const saturated = stages.filter((_, i) =>
      steps[i].workers.some(({ thread }) => loadOf(thread) >= SATURATED),
    );
    // Back-pressure fills the rings up to the cause, which may be a sink that waits and so is not busy.
    const backedUp = stages
      .filter(({ waiting, capacity }) => capacity > 0 && waiting >= FULL * capacity)
      .pop();
    const [busiest] = saturated.sort((a, b) => b.busy - a.busy);
    return { name: control.pipeline, stages, bottleneck: (backedUp ?? busiest)?.name };
  }

  /** For each node, the share of the last `seconds` in which it had work. */
  private readShares(seconds: number): number[] {
    const { control } = this;
    return control.nodes.map((node) => {
      // A poll that is still under way counts too, or a stuck stage would look idle.
      const [done, since] = [control.count(node, Slot.BusyNs), control.count(node, Slot.BusySince)];
      const running = control.isBusy(node) && since > 0 ? Math.max(0, monotonicNs(control.arena) - since) : 0;
      const before = this.busyNs[node] ?? done + running;
      this.busyNs[node] = Math.max(before, done + running);
      return Math.min(1, (this.busyNs[node] - before) / 1e9 / seconds);
    });
  }
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

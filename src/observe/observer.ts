import { Block, BlockKind } from "../kernel/index.js";
import { Control } from "../pipeline/state/index.js";
import { type Arena, monotonicNs, objectAt } from "../shm/index.js";
import { type PoolSnapshot, readPools, readRings, type RingSnapshot } from "./objects.js";
import { type PipelineSnapshot, StageMeter } from "./stages.js";

/** An arena at one moment, as plain data. */
export interface Snapshot {
  /** The time since the snapshot before, over which rates and busy shares are taken. */
  seconds: number;
  pipelines: PipelineSnapshot[];
  rings: RingSnapshot[];
  pools: PoolSnapshot[];
}

/**
 * Looks into an arena from any thread that is attached to it. It reads a few words of each object, and
 * makes no thread that moves events wait. From then on, the arena's pipelines time their stages.
 */
export class Observer {
  private lastNs = 0;
  private read = new Map<string, number>();
  /** A meter for each running pipeline, by that pipeline's serial number. */
  private meters = new Map<number, StageMeter>();

  constructor(readonly arena: Arena) {
    this.snapshot();
  }

  /** An arena that this thread has left looks empty. */
  snapshot(): Snapshot {
    const { arena } = this;
    const now = monotonicNs(arena);
    const seconds = Math.max(now - this.lastNs, 1) / 1e9;
    this.lastNs = now;
    if (!arena.isAttached) return { seconds, pipelines: [], rings: [], pools: [] };
    return arena.heap.lock.hold(() => {
      const rings = readRings(arena).map((ring) => ({
        ...ring,
        rate: Math.max(0, ring.read - (this.read.get(ring.name) ?? ring.read)) / seconds,
      }));
      this.read = new Map(rings.map(({ name, read }) => [name, read]));
      const byName = new Map(rings.map((ring) => [ring.name, ring]));
      const pipelines = this.findMeters().map((meter) => meter.read(byName, seconds));
      return { seconds, pipelines, rings, pools: readPools(arena) };
    });
  }

  private findMeters(): StageMeter[] {
    const { arena, meters } = this;
    const found = arena.heap.all(BlockKind.PipelineControl).map((address) => {
      const serial = arena.heap.get(address, Block.Serial);
      return [serial, meters.get(serial) ?? new StageMeter(objectAt(arena, address, Control))] as const;
    });
    this.meters = new Map(found);
    return [...this.meters.values()];
  }
}

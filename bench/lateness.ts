// How late timers fire: ours in a blocked thread, and setTimeout in an idle event loop.
import { ok } from "node:assert";
import { setTimeout as delay } from "node:timers/promises";
import { build, type Histogram } from "hdr-histogram-js";
import { Arena, Queue, TimeoutPool, TimerPool } from "ringway";

const SAMPLES = 3000;

function describe(name: string, histogram: Histogram, early: number): string {
  const [median, p99, p999] = [50, 99, 99.9].map((percentile) =>
    (histogram.getValueAtPercentile(percentile) / 1000).toFixed(0),
  );
  return `${name}: median ${median} µs, 99th ${p99} µs, 99.9th ${p999} µs, ${early} of ${SAMPLES} early`;
}

/** Waits 1 or 2 ms at a time. An early return counts as on time. */
async function measure(name: string, wait: (milliseconds: number) => unknown): Promise<string> {
  const histogram = build();
  let early = 0;
  for (let i = 0; i < SAMPLES; i++) {
    const milliseconds = 1 + (i & 1);
    const start = process.hrtime.bigint();
    await wait(milliseconds);
    const late = Number(process.hrtime.bigint() - start) - milliseconds * 1e6;
    if (late < 0) early++;
    histogram.recordValue(Math.max(0, late));
  }
  return describe(name, histogram, early);
}

export async function measureLateness(): Promise<string[]> {
  const arena = Arena.create();
  const pool = TimerPool.create(arena, "timers", { capacity: 1, resolutionNs: 1000 });
  const queue = Queue.create(arena, "queue");
  const timer = pool.alloc(queue)!;
  const timeout = TimeoutPool.create(arena, "timeouts", { num: 1 }).alloc()!;
  const ours = (milliseconds: number): void => {
    pool.set(timer, 1000 * milliseconds, timeout);
    ok(queue.pop(Infinity) === timeout);
  };
  return [await measure("ours", ours), await measure("setTimeout", delay)];
}

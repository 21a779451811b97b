// A pipeline on several threads runs as fast as it can, and the process's resident memory must not grow.
import { pipeline } from "ringway";
import { missesOf } from "./misses.js";

const MiB = 2 ** 20;
const SAMPLES = 200;
/** V8's heaps settle within this. A leak of a byte for each packet passes it in seconds. */
const MOST_GROWTH = 8 * MiB;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const inMiB = (bytes) => Math.round((10 * bytes) / MiB) / 10;

export async function flatMemory({ minutes }) {
  const seconds = 60 * minutes;
  const resident = [];
  const sampler = setInterval(() => resident.push(process.memoryUsage.rss()), (1000 * seconds) / SAMPLES);
  const report = await pipeline()
    .from(`gen:seconds=${seconds},flows=4096`)
    .stage(new URL("./work-stage.js", import.meta.url), { name: "work", workers: 2, order: "input" })
    .stage(new URL("./order-stage.js", import.meta.url), { name: "order" })
    .to("null:")
    .run()
    .finally(() => clearInterval(sampler));

  // The first fifth is for warming up, and the last twentieth may be after the threads have gone.
  const between = (from, to) => median(resident.slice(from * resident.length, to * resident.length));
  const [early, late] = [between(0.2, 0.35), between(0.8, 0.95)];
  const packets = report.stages[0].sent;
  const delivered = report.stages.at(-1).sent;
  const [misplaced] = report.results.order;
  const timeouts = report.results.work.reduce((sum, each) => sum + each);
  return {
    seconds: Math.round(report.seconds),
    packets,
    packetsPerSecond: Math.round(packets / report.seconds),
    timeouts,
    residentMiB: { early: inMiB(early), late: inMiB(late), peak: inMiB(Math.max(...resident)) },
    misses: missesOf(
      [late - early <= MOST_GROWTH, `resident memory grew by ${inMiB(late - early)} MiB`],
      [packets > 0 && delivered === packets, `${delivered} of ${packets} packets arrived`],
      [misplaced === 0, `${misplaced} packets were out of order or not worked on`],
      [timeouts > 0, "no timer expired"],
      [report.pool.inUse === 0, `${report.pool.inUse} packets were never freed`],
    ),
  };
}

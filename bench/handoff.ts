// How long a packet takes to a stage on another thread and back, at shares of the full rate, as `ringway bench` measures it.
// Beside it, two spinning C threads at the same rate show what the machine allows.
import { readNative } from "./native.js";
import { stage, traffic } from "./shipped.js";
import { median } from "./statistics.js";

const LOADS = [10, 50, 90];
/** At the first load, our 99th percentile should be within this many times the C threads'. */
const MOST_TIMES = 10;
const PASS_STAGE = new URL("./cli/bench/pass-stage.js", import.meta.resolve("ringway"));

function describe(values: number[], unit: string): string {
  const [middle, least, most] = [median(values), Math.min(...values), Math.max(...values)].map((value) =>
    Number(value.toPrecision(3)),
  );
  return `${middle} ${unit} (${least} to ${most})`;
}

/** @param runs The three percentiles of each, in nanoseconds. */
function describeAll(runs: number[][]): string {
  return ["median", "99th", "99.9th"]
    .map(
      (name, i) =>
        `${name} ${describe(
          runs.map((run) => run[i] / 1000),
          "µs",
        )}`,
    )
    .join(", ");
}

/** Each figure is the median of the runs' figures, with their range. */
export async function measureHandOff(runs: number): Promise<string[]> {
  const rates: number[] = [];
  const ours = LOADS.map((): number[][] => []);
  const peer: number[][] = [];
  for (let run = 0; run < runs; run++) {
    const defaults = { size: 64, flows: 256, seconds: 1, workers: 1, order: "any", profiles: false } as const;
    const outcome = await stage.measureStage({ ...defaults, name: "pass", url: PASS_STAGE, loads: LOADS });
    traffic.checkNothingLost(outcome);
    rates.push(outcome.rate / 1e6);
    outcome.latencies.forEach(({ p50Ns, p99Ns, p999Ns }, i) => ours[i].push([p50Ns!, p99Ns!, p999Ns!]));
    const figures = readNative("handoff", (outcome.rate * LOADS[0]) / 100, 1);
    if (figures) peer.push(figures);
  }
  const lines = [
    `full rate: ${describe(rates, "M/s")}`,
    ...LOADS.map((load, i) => `${load}% load: ${describeAll(ours[i])}`),
  ];
  if (peer.length === 0) return [...lines, "the C threads are missing"];
  const times = median(ours[0].map((run) => run[1])) / median(peer.map((run) => run[1]));
  return [
    ...lines,
    `C threads at ${LOADS[0]}%: ${describeAll(peer)}`,
    `99th at ${LOADS[0]}%: ${times.toFixed(1)}× the C threads', limit ${MOST_TIMES}× ${times <= MOST_TIMES ? "met" : "MISSED"}`,
  ];
}

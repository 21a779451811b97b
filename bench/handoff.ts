// How long a packet takes from one thread to another, at shares of the full rate.
import { traffic } from "./shipped.js";
import { median } from "./statistics.js";

const LOADS = [10, 50, 90];

/** Each figure is the median of the runs' figures, with their range. */
export async function measureHandOff(runs: number): Promise<string[]> {
  const outcomes: Awaited<ReturnType<typeof traffic.measureTraffic>>[] = [];
  for (let run = 0; run < runs; run++) {
    const trial = { size: 64, flows: 16, loads: LOADS, seconds: 1, sinkThread: "sink" };
    outcomes.push(await traffic.measureTraffic({ ...trial, route: (source) => source }));
    traffic.checkNothingLost(outcomes[run]);
  }
  const describe = (values: number[], unit: string): string => {
    const [middle, least, most] = [median(values), Math.min(...values), Math.max(...values)].map((value) =>
      Number(value.toPrecision(3)),
    );
    return `${middle} ${unit} (${least} to ${most})`;
  };
  return [
    `full rate: ${describe(
      outcomes.map(({ rate }) => rate / 1e6),
      "M/s",
    )}`,
    ...LOADS.map((load, i) => {
      const [p50, p99, p999] = (["p50Ns", "p99Ns", "p999Ns"] as const).map((key) =>
        describe(
          outcomes.map(({ latencies }) => (latencies[i][key] ?? NaN) / 1000),
          "µs",
        ),
      );
      return `${load}% load: median ${p50}, 99th ${p99}, 99.9th ${p999}`;
    }),
  ];
}

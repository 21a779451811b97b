// npm run bench -- [--json] [--runs N] [ROW...]
import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { measureLateness } from "./lateness.js";
import { measureRoundTrip, type Row, ROWS } from "./rows.js";

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function describe(rates: number[]): string {
  if (rates.length === 0) return "missing".padEnd(30);
  const millions = (rate: number): string =>
    rate < 999e6 ? (rate / 1e6).toPrecision(3) : (rate / 1e6).toFixed(0);
  return `${millions(median(rates)).padStart(6)} M/s (${millions(Math.min(...rates))} to ${millions(Math.max(...rates))})`.padEnd(
    30,
  );
}

function verdict({ floor, target }: Row, ratio: number): string {
  const against = (kind: string, bar: number | undefined): string[] =>
    bar ? [`${kind} ${bar}× ${ratio >= bar ? "met" : "MISSED"}`] : [];
  return [`${ratio.toFixed(2)}×`, ...against("floor", floor), ...against("target", target)].join(", ");
}

/** Ours and the peer take turns, so that both meet the same conditions. */
async function measure(row: Row, runs: number): Promise<{ ours: number[]; peer: number[] }> {
  const rates = { ours: [] as number[], peer: [] as number[] };
  for (let run = 0; run < runs; run++) {
    for (const side of ["ours", "peer"] as const) {
      const rate = await row[side]();
      if (rate !== undefined) rates[side].push(rate);
    }
  }
  return rates;
}

const { values, positionals } = parseArgs({
  options: { json: { type: "boolean" }, runs: { type: "string", default: "5" } },
  allowPositionals: true,
});
const names = [...ROWS.map((row) => row.name), "timer-lateness"];
const isWanted = (name: string): boolean => positionals.length === 0 || positionals.includes(name);
const print = values.json ? console.error : console.log;
const runs = Number(values.runs);
if (!(runs >= 1) || positionals.some((name) => !names.includes(name))) {
  console.error(`usage: npm run bench -- [--json] [--runs N] [ROW...]\nrows: ${names.join(" ")}`);
  process.exit(2);
}

const cores = availableParallelism();
const roundTrip = cores > 1 ? `${(await measureRoundTrip()).toFixed(0)} ns` : "not measurable";
console.error(
  `${cpus()[0].model}, ${cores} cores, core-to-core round trip ${roundTrip}, Node ${process.version}; medians of ${runs} runs`,
);
for (const row of ROWS.filter(({ name }) => isWanted(name))) {
  const { ours, peer } = await measure(row, runs);
  const { name, unit, peerName, note } = row;
  const ratio = peer.length > 0 ? verdict(row, median(ours) / median(peer)) : "no ratio";
  const line = `${name.padEnd(20)}${describe(ours)}${peerName.padEnd(28)}${describe(peer)}${ratio}${note ? `; ${note}` : ""}`;
  if (values.json)
    console.log(
      JSON.stringify({
        name,
        unit,
        ours: median(ours),
        peer: peer.length > 0 ? median(peer) : null,
        peerName,
      }),
    );
  print(line);
}
if (isWanted("timer-lateness"))
  for (const line of await measureLateness()) print(`${"timer-lateness".padEnd(20)}${line}`);

// A report as one page, which has no script and fetches nothing.
import type { SimulatedStage, SimulationReport } from "../../report/index.js";
import type { HistogramSummary } from "../../stage/index.js";
import type { ExperimentReport } from "../trial.js";
import { escape, figure, type Line, plot, topology } from "./drawing.js";
import { type AnyReport, type Cell, cellOf, rowsOfExperiment } from "./tables.js";

const MOST_ROWS = 1000;
const STYLE = `body{font:14px sans-serif;max-width:900px;margin:2em auto;color:#222}svg{display:block;margin:1em 0}
table{border-collapse:collapse;margin:1em 0}td,th{padding:3px 10px;border-bottom:1px solid #ddd;text-align:right;overflow-wrap:anywhere}
td:first-child,th:first-child{text-align:left}`;

function table([heading, ...rows]: Cell[][]): string {
  if (rows.length === 0) return "";
  const row = (cells: Cell[], tag: string): string =>
    `<tr>${cells.map((cell) => `<${tag}>${typeof cell === "number" ? figure(cell) : escape(cell)}</${tag}>`).join("")}</tr>`;
  const body = rows.slice(0, MOST_ROWS).map((cells) => row(cells, "td"));
  const rest = rows.length > MOST_ROWS ? `<p>The first ${MOST_ROWS} of ${rows.length} rows.</p>` : "";
  return `<table>${row(heading, "th")}${body.join("\n")}</table>${rest}`;
}

function listOf(counts: Record<string, number> = {}): string {
  return Object.entries(counts)
    .map(([name, count]) => `${name}: ${count}`)
    .join(", ");
}

function group<Value>(entries: (readonly [string, Value])[]): [string, Value[]][] {
  const groups = new Map<string, Value[]>();
  for (const [key, value] of entries) (groups.get(key) ?? groups.set(key, []).get(key)!).push(value);
  return [...groups];
}

/** Measurements of one name share a plot, with a line for each stage. */
function plotsOf<Summary>(
  stages: SimulatedStage[],
  pick: (stage: SimulatedStage) => Record<string, Summary> | undefined,
  pointsOf: (summary: Summary) => Line["points"],
): [string, Line[]][] {
  return group(
    stages.flatMap((stage) =>
      Object.entries(pick(stage) ?? {}).map(
        ([name, summary]) => [name, { label: stage.name, points: pointsOf(summary) }] as const,
      ),
    ),
  );
}

function cumulative({ buckets, count }: HistogramSummary): Line["points"] {
  let sum = 0;
  return buckets.map(([value, times]) => [value, (sum += times) / count]);
}

function simulationParts(report: SimulationReport<unknown>): string[] {
  const { stages, links, timeNs } = report;
  const results = report.results as Record<string, unknown>;
  const [unit, unitNs] = timeNs >= 1e9 ? ["s", 1e9] : timeNs >= 1e6 ? ["ms", 1e6] : ["ns", 1];
  const series = plotsOf(
    stages,
    (stage) => stage.series,
    ({ points }) =>
      [...points, ...points.slice(-1).map(([, value]) => [timeNs, value])].map(([time, value]) => [
        time / unitNs,
        value,
      ]),
  );
  return [
    `<p>${figure(timeNs / unitNs)} ${unit} of virtual time.</p>`,
    topology(report),
    ...series.map(([name, lines]) => plot(name, `time (${unit})`, lines, true)),
    ...plotsOf(stages, (stage) => stage.histograms, cumulative).map(([name, lines]) =>
      plot(`${name}: the share of values up to each`, name, lines, true),
    ),
    table([
      ["stage", "histogram", "count", "mean", "min", "p50", "p99", "max"],
      ...stages.flatMap(({ name, histograms = {} }) =>
        Object.entries(histograms).map(([key, of]) => [
          name,
          key,
          of.count,
          of.mean,
          of.min,
          of.p50,
          of.p99,
          of.max,
        ]),
      ),
    ]),
    table([
      ["link", "delivered", "use", "mean queue", "p50 delay (ns)", "p99 delay (ns)", "drops"],
      ...links.map(({ name, delivered, utilization, queue, delayNs, drops }) => [
        ...[name, delivered, utilization, queue.meanPackets, delayNs.p50, delayNs.p99, listOf(drops)],
      ]),
    ]),
    table([
      ["stage", "received", "sent", "drops", "counters", "result"],
      ...stages.map(({ name, received, sent, drops, counters }) => [
        ...[
          name,
          received,
          sent,
          listOf(drops),
          listOf(counters),
          String(cellOf(results[name])).slice(0, 200),
        ],
      ]),
    ]),
  ];
}

/** Each measure is plotted against the first parameter that is numeric, with a line for each combination of the others. */
function experimentParts(report: ExperimentReport<unknown>): string[] {
  const { points, seeds, confidence } = report as ExperimentReport<Record<string, number>>;
  const across = Object.keys(points[0].parameters).find((key) =>
    points.every(({ parameters }) => Number.isFinite(parameters[key])),
  );
  const marks = points.flatMap(({ parameters, measures }, index) => {
    const others = Object.entries(parameters).filter(([key]) => key !== across);
    const label = others.map(([key, value]) => `${key} ${cellOf(value)}`).join(", ") || "mean";
    const x = across === undefined ? index + 1 : parameters[across];
    return Object.entries(measures).map(
      ([name, { mean, low, high }]) => [name, [label, [x, mean, low, high]]] as const,
    );
  });
  const plots = group(marks).map(([name, own]) => {
    const lines = group(own).map(([label, marked]) => ({ label, points: marked.sort(([a], [b]) => a - b) }));
    return plot(name, across ?? "combination", lines, false);
  });
  const note = `<p>Means of ${seeds.length} seeds, with ${figure(100 * confidence)}% confidence intervals.</p>`;
  return [note, ...plots, table(rowsOfExperiment(report))];
}

export function pageOf(report: AnyReport, title: string): string {
  return [
    `<!doctype html><html lang="en"><meta charset="utf-8"><title>${escape(title)}</title>`,
    `<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">`,
    `<style>${STYLE}</style><h1>${escape(title)}</h1>`,
    ...("points" in report ? experimentParts(report) : simulationParts(report)),
    "</html>\n",
  ].join("\n");
}

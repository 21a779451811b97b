// Reports as rows, JSON and CSV.
import type { SimulationReport } from "../../report/index.js";
import type { ExperimentReport } from "../trial.js";

export type AnyReport = SimulationReport<unknown> | ExperimentReport<unknown>;
export type Cell = string | number;

/** JSON lacks bigints, maps and sets, which stages may return. */
export function jsonOf(value: unknown): string {
  return JSON.stringify(value, (_, each: unknown) =>
    typeof each === "bigint" ? String(each) : each instanceof Map || each instanceof Set ? [...each] : each,
  );
}

export function cellOf(value: unknown): Cell {
  return typeof value === "number" || typeof value === "string" ? value : (jsonOf(value) ?? "");
}

/** The first row is the heading. */
export function rowsOfExperiment({ points, seeds }: ExperimentReport<unknown>): Cell[][] {
  const rows = points.flatMap(({ parameters, measures }) =>
    Object.entries(measures).map(([name, { mean, low, high }]) => [
      ...Object.values(parameters as object).map(cellOf),
      ...[name, mean, low, high, seeds.length],
    ]),
  );
  return [
    [...Object.keys(points[0].parameters as object), "measure", "mean", "low", "high", "seeds"],
    ...rows,
  ];
}

/** The numbers in an object and in those within it, by their paths. Arrays are left out. */
function numbersIn(value: unknown, path: string[] = []): [string, number][] {
  if (typeof value === "number") return [[path.join("."), value]];
  if (typeof value !== "object" || value === null || Array.isArray(value)) return [];
  return Object.entries(value).flatMap(([key, inner]) => numbersIn(inner, [...path, key]));
}

function rowsOfSimulation({ stages, links, results }: SimulationReport<unknown>): Cell[][] {
  const figures = (kind: string, name: string, of: object): Cell[][] =>
    numbersIn(of).map(([measure, value]) => [kind, name, measure, "", value]);
  return [
    ["kind", "name", "measure", "timeNs", "value"],
    ...stages.flatMap((stage) =>
      figures("stage", stage.name, { ...stage, result: (results as Record<string, unknown>)[stage.name] }),
    ),
    ...links.flatMap((link) => figures("link", link.name, link)),
    ...stages.flatMap(({ name, series = {} }) =>
      Object.entries(series).flatMap(([measure, { points }]) =>
        points.map((point) => ["series", name, measure, ...point]),
      ),
    ),
  ];
}

/** A spreadsheet would run text that starts like a formula, so that gets an apostrophe first. */
function csvField(cell: Cell): string {
  if (typeof cell === "number") return Number.isNaN(cell) ? "" : String(cell);
  const text = /^(\s*[=+\-@]|[\t\r])/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function csvOf(report: AnyReport): string {
  const rows = "points" in report ? rowsOfExperiment(report) : rowsOfSimulation(report);
  return rows.map((row) => `${row.map(csvField).join(",")}\n`).join("");
}

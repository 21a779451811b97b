// Results as lines of text.
import { printable, type RowFormat, scaled } from "../terminal.js";

const COLUMNS = [
  "name",
  "unit",
  "rate",
  "size",
  "workers",
  "bitRate",
  "outPerIn",
  "load",
  "samples",
  "p50Ns",
  "p99Ns",
  "p999Ns",
] as const;

/** What does not apply is left out or null. */
export type Row = { name: string; unit: string; rate: number } & {
  [Column in Exclude<(typeof COLUMNS)[number], "name" | "unit" | "rate">]?: number | null;
};

const HEADING = ["name", "size", "workers", "rate", "bit/s", "out/in", "load", "median", "99th", "99.9th"];
/** Rows are printed as they come, so widths are fixed. The name's is given. */
const WIDTHS = [0, 5, 7, 18, 8, 6, 4, 7, 7, 7];

function duration(nanoseconds: number): string {
  const short = Number(nanoseconds.toPrecision(3));
  const power = Math.max(0, Math.min(3, Math.floor(Math.log10(short) / 3)));
  return `${short / 1000 ** power} ${["ns", "µs", "ms", "s"][power]}`;
}

function cellsOf(row: Row): string[] {
  const cell = (value: number | null | undefined, show: (value: number) => string = String): string =>
    value === undefined ? "" : value === null ? "-" : show(value);
  return [
    printable(row.name),
    cell(row.size),
    cell(row.workers),
    `${scaled(row.rate, "").trim()} ${row.unit.padEnd("packets/s".length)}`,
    cell(row.bitRate, (rate) => scaled(rate, "").trim()),
    cell(row.outPerIn, (ratio) => ratio.toFixed(2)),
    cell(row.load, (load) => `${load}%`),
    ...[row.p50Ns, row.p99Ns, row.p999Ns].map((each) => cell(each, duration)),
  ];
}

function tableLine(cells: string[], nameWidth: number): string {
  return cells
    .map((cell, i) => (i === 0 ? cell.padEnd(nameWidth) : cell.padStart(WIDTHS[i])))
    .join("  ")
    .trimEnd();
}

/** Text is a path. Where a spreadsheet would take it for a formula, `./` goes in front. */
function csvCell(value: string | number | null): string {
  if (typeof value !== "string") return String(value ?? "");
  const text = printable(value).replace(/^(?=\s*[=+\-@])/, "./");
  return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Measured quotients keep six digits, which is more than they are good for. */
function rounded(value: string | number | null, column: string): string | number | null {
  const isQuotient = typeof value === "number" && ["rate", "bitRate", "outPerIn"].includes(column);
  return isQuotient ? Number(value.toPrecision(6)) : value;
}

/** The line before the rows, if the format has one. */
export function headingLines(format: RowFormat, nameWidth: number): string[] {
  return format === "table" ? [tableLine(HEADING, nameWidth)] : format === "csv" ? [COLUMNS.join(",")] : [];
}

export function rowLine(row: Row, format: RowFormat, nameWidth: number): string {
  if (format === "table") return tableLine(cellsOf(row), nameWidth);
  const entries = COLUMNS.map((key) => [key, rounded(row[key] ?? null, key)] as const);
  if (format === "csv") return entries.map(([, value]) => csvCell(value)).join(",");
  // JSON leaves some control characters as they are, and `printable` escapes them as JSON would.
  return printable(JSON.stringify(Object.fromEntries(entries)));
}

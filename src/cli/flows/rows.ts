// Flow records as lines of text.
import { describeFlow, type Flow, FLOW_KEY_WORDS } from "../../index.js";
import type { RowFormat } from "../terminal.js";
import { type FlowRecords, Total } from "./table.js";

interface Row extends Flow {
  packets: number;
  bytes: number;
  /** Seconds since 1970 with nine decimals: text, since a double has too few digits. */
  first: string;
  last: string;
  seconds: number;
}

const COLUMNS = ["proto", "src", "dst", "srcPort", "dstPort", "packets", "bytes", "first", "last"] as const;
const PROTO_NAMES: Record<number, string> = {
  1: "icmp",
  2: "igmp",
  6: "tcp",
  17: "udp",
  47: "gre",
  50: "esp",
  51: "ah",
  58: "icmpv6",
  132: "sctp",
};
const PORTED = [6, 17, 132];

/** Most bytes first, and ties by key, so that the order does not depend on the number of workers. */
export function compareFlows({ keys, totals }: FlowRecords, a: number, b: number): number {
  let difference = totals[b * Total.Size + Total.Bytes] - totals[a * Total.Size + Total.Bytes];
  for (let i = 0; difference === 0 && i < FLOW_KEY_WORDS; i++) {
    difference = (keys[a * FLOW_KEY_WORDS + i] >>> 0) - (keys[b * FLOW_KEY_WORDS + i] >>> 0);
  }
  return difference;
}

function decimalTime(seconds: number, nanoseconds: number): string {
  if (!Number.isFinite(seconds)) return decimalTime(0, 0);
  if (seconds < 0 && nanoseconds > 0) return `-${decimalTime(-seconds - 1, 1e9 - nanoseconds)}`;
  return `${seconds}.${String(nanoseconds).padStart(9, "0")}`;
}

function rowOf({ keys, totals }: FlowRecords, flow: number): Row {
  const total = (field: Total): number => totals[flow * Total.Size + field];
  const span =
    total(Total.LastSeconds) -
    total(Total.FirstSeconds) +
    (total(Total.LastNanoseconds) - total(Total.FirstNanoseconds)) / 1e9;
  return Object.assign(describeFlow(keys, flow * FLOW_KEY_WORDS), {
    packets: total(Total.Packets),
    bytes: total(Total.Bytes),
    first: decimalTime(total(Total.FirstSeconds), total(Total.FirstNanoseconds)),
    last: decimalTime(total(Total.LastSeconds), total(Total.LastNanoseconds)),
    seconds: Math.max(0, span),
  });
}

function cellsOf(row: Row): string[] {
  const end = (address: string, port: number): string =>
    !PORTED.includes(row.proto)
      ? address
      : address.includes(":")
        ? `[${address}]:${port}`
        : `${address}:${port}`;
  const proto = PROTO_NAMES[row.proto] ?? String(row.proto);
  return [
    proto,
    end(row.src, row.srcPort),
    end(row.dst, row.dstPort),
    String(row.packets),
    String(row.bytes),
    row.seconds.toFixed(3),
  ];
}

const HEADING = ["proto", "source", "destination", "packets", "bytes", "seconds"];
/** For rows that are printed before the widest is known. IPv4 fits, and what is longer pushes the rest along. */
const STREAM_WIDTHS = [6, 21, 21, 9, 12, 9];

function tableLine(cells: string[], widths: number[]): string {
  return cells.map((cell, i) => (i < 3 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join("  ");
}

function jsonLine(row: Row): string {
  return `{${COLUMNS.map((key) => (key === "src" || key === "dst" ? `"${key}":"${row[key]}"` : `"${key}":${row[key]}`)).join(",")}}`;
}

/** The line before the rows, if the format has one. */
export function headingLines(format: RowFormat, widths = STREAM_WIDTHS): string[] {
  return format === "table" ? [tableLine(HEADING, widths)] : format === "csv" ? [COLUMNS.join(",")] : [];
}

/** Every cell is a number or an address, so none needs quoting. */
export function flowLine(
  records: FlowRecords,
  flow: number,
  format: RowFormat,
  widths = STREAM_WIDTHS,
): string {
  const row = rowOf(records, flow);
  if (format === "table") return tableLine(cellsOf(row), widths);
  return format === "csv" ? COLUMNS.map((key) => row[key]).join(",") : jsonLine(row);
}

/** All flows in order, under their heading. */
export function* flowLines(records: FlowRecords, format: RowFormat): Generator<string> {
  const order = Int32Array.from({ length: records.count }, (_, flow) => flow).sort((a, b) =>
    compareFlows(records, a, b),
  );
  const widths = HEADING.map((cell) => cell.length);
  if (format === "table") {
    for (const flow of order)
      cellsOf(rowOf(records, flow)).forEach((cell, i) => (widths[i] = Math.max(widths[i], cell.length)));
  }
  yield* headingLines(format, widths);
  for (const flow of order) yield flowLine(records, flow, format, widths);
}

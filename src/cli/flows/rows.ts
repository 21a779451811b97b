// Flow records as lines of text. Every cell is a number or an address, so none needs quoting.
import type { RowFormat } from "../terminal.js";
import { loadAhead, sortFlows } from "./order.js";
import { type FlowRecords, Key, type OrderedFlows, Total } from "./records.js";
import { digitsOf, lengthOfIpv4, Phrase, Text } from "./text.js";

const COLUMNS = ["proto", "src", "dst", "srcPort", "dstPort", "packets", "bytes", "first", "last"];
/** What comes before each column, and after the last. */
const JOINTS = {
  csv: ["", ",", ",", ",", ",", ",", ",", ",", ",", ""].map((joint) => new Phrase(joint)),
  jsonl: [
    '{"proto":',
    ',"src":"',
    '","dst":"',
    '","srcPort":',
    ',"dstPort":',
    ',"packets":',
    ',"bytes":',
    ',"first":',
    ',"last":',
    "}",
  ].map((joint) => new Phrase(joint)),
};

const HEADING = ["proto", "source", "destination", "packets", "bytes", "seconds"];
/** For rows that are printed before the widest is known. IPv4 fits, and what is longer pushes the rest along. */
const STREAM_WIDTHS = [6, 21, 21, 9, 12, 9];
/** The spaces between a table's columns. */
const GAP = 2;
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

const enum Char {
  Newline = 10,
  Minus = 45,
  Dot = 46,
  Colon = 58,
  OpenBracket = 91,
  CloseBracket = 93,
}

/** No row is longer. */
const LONGEST_ROW = 320;
const ROWS_PER_CHUNK = 1024;
const ROWS_AHEAD = 64;

const protoPhrases = new Array<Phrase | undefined>(256).fill(undefined);

function protoName(proto: number): Phrase {
  return (protoPhrases[proto] ??= new Phrase(PROTO_NAMES[proto] ?? String(proto)));
}

/** TCP, UDP and SCTP have them. */
function hasPorts(keys: Int32Array, key: number): boolean {
  const proto = keys[key + Key.VersionAndProto] & 255;
  return proto === 6 || proto === 17 || proto === 132;
}

function portOf(keys: Int32Array, key: number, end: Key.Src | Key.Dst): number {
  return (keys[key + Key.Ports] >> (end === Key.Src ? 16 : 0)) & 0xffff;
}

function writeAddress(text: Text, keys: Int32Array, key: number, end: Key.Src | Key.Dst): void {
  if (keys[key + Key.VersionAndProto] >> 8 === 4) text.ipv4(keys[key + end]);
  else text.ipv6(keys, key + end);
}

function writeEndpoint(text: Text, keys: Int32Array, key: number, end: Key.Src | Key.Dst): void {
  if (!hasPorts(keys, key)) return writeAddress(text, keys, key, end);
  const isBracketed = keys[key + Key.VersionAndProto] >> 8 === 6;
  if (isBracketed) text.char(Char.OpenBracket);
  writeAddress(text, keys, key, end);
  if (isBracketed) text.char(Char.CloseBracket);
  text.char(Char.Colon);
  text.integer(portOf(keys, key, end));
}

/** The time whose seconds are at `at`, with nine decimals, which are more digits than a double has. */
function writeTime(text: Text, totals: Float64Array, at: number): void {
  const isKnown = Number.isFinite(totals[at]);
  const seconds = isKnown ? totals[at] : 0;
  const nanoseconds = isKnown ? totals[at + 1] : 0;
  const borrows = seconds < 0 && nanoseconds > 0;
  if (seconds < 0) text.char(Char.Minus);
  text.integer(Math.abs(seconds) - (borrows ? 1 : 0));
  text.char(Char.Dot);
  text.digits(borrows ? 1e9 - nanoseconds : nanoseconds, 9);
}

function secondsOf(totals: Float64Array, at: number): number {
  const whole = totals[at + Total.LastSeconds] - totals[at + Total.FirstSeconds];
  return Math.max(
    0,
    whole + (totals[at + Total.LastNanoseconds] - totals[at + Total.FirstNanoseconds]) / 1e9,
  );
}

/** As `toFixed(3)`, which is left only what is too large or too near a tie to be rounded here. */
function writeDuration(text: Text, seconds: number, width: number): void {
  const thousandths = Math.round(1000 * seconds);
  if (thousandths >= 2 ** 31 || Math.abs(1000 * seconds - thousandths) > 0.4999)
    return text.string(seconds.toFixed(3).padStart(width));
  writeRightAligned(text, (thousandths / 1000) | 0, width - ".000".length);
  text.char(Char.Dot);
  text.digits(thousandths % 1000, 3);
}

function writeRightAligned(text: Text, value: number, width: number): void {
  text.spaces(width - digitsOf(value));
  text.integer(value);
}

/** Fills up a cell that has begun at `start`, and the gap after it. Returns where the next begins. */
function endCell(text: Text, start: number, width: number): number {
  text.spaces(Math.max(0, start + width - text.length) + GAP);
  return text.length;
}

function writeTableRow(text: Text, { keys, totals }: FlowRecords, flow: number, widths: number[]): void {
  const key = flow * Key.Size;
  const total = flow * Total.Size;
  let start = text.length;
  text.phrase(protoName(keys[key + Key.VersionAndProto] & 255));
  start = endCell(text, start, widths[0]);
  writeEndpoint(text, keys, key, Key.Src);
  start = endCell(text, start, widths[1]);
  writeEndpoint(text, keys, key, Key.Dst);
  endCell(text, start, widths[2]);
  writeRightAligned(text, totals[total + Total.Packets], widths[3]);
  text.spaces(GAP);
  writeRightAligned(text, totals[total + Total.Bytes], widths[4]);
  text.spaces(GAP);
  writeDuration(text, secondsOf(totals, total), widths[5]);
}

function writeColumns(text: Text, { keys, totals }: FlowRecords, flow: number, joints: Phrase[]): void {
  const key = flow * Key.Size;
  const total = flow * Total.Size;
  text.phrase(joints[0]);
  text.integer(keys[key + Key.VersionAndProto] & 255);
  text.phrase(joints[1]);
  writeAddress(text, keys, key, Key.Src);
  text.phrase(joints[2]);
  writeAddress(text, keys, key, Key.Dst);
  text.phrase(joints[3]);
  text.integer(portOf(keys, key, Key.Src));
  text.phrase(joints[4]);
  text.integer(portOf(keys, key, Key.Dst));
  text.phrase(joints[5]);
  text.integer(totals[total + Total.Packets]);
  text.phrase(joints[6]);
  text.integer(totals[total + Total.Bytes]);
  text.phrase(joints[7]);
  writeTime(text, totals, total + Total.FirstSeconds);
  text.phrase(joints[8]);
  writeTime(text, totals, total + Total.LastSeconds);
  text.phrase(joints[9]);
}

function writeRow(text: Text, records: FlowRecords, flow: number, format: RowFormat, widths: number[]): void {
  if (format === "table") writeTableRow(text, records, flow, widths);
  else writeColumns(text, records, flow, format === "csv" ? JOINTS.csv : JOINTS.jsonl);
}

const scratch = new Text(LONGEST_ROW);

function endpointWidth(keys: Int32Array, key: number, end: Key.Src | Key.Dst): number {
  if (keys[key + Key.VersionAndProto] >> 8 === 4)
    return lengthOfIpv4(keys[key + end]) + (hasPorts(keys, key) ? 1 + digitsOf(portOf(keys, key, end)) : 0);
  scratch.length = 0;
  writeEndpoint(scratch, keys, key, end);
  return scratch.length;
}

/** The widths of a table's columns: those of their widest cells. */
function measure({ count, keys, totals }: FlowRecords): number[] {
  let [proto, src, dst, packets, bytes, seconds] = [0, 0, 0, 0, 0, 0];
  for (let key = 0, total = 0; key < count * Key.Size; key += Key.Size, total += Total.Size) {
    proto = Math.max(proto, protoName(keys[key + Key.VersionAndProto] & 255).length);
    src = Math.max(src, endpointWidth(keys, key, Key.Src));
    dst = Math.max(dst, endpointWidth(keys, key, Key.Dst));
    packets = Math.max(packets, totals[total + Total.Packets]);
    bytes = Math.max(bytes, totals[total + Total.Bytes]);
    seconds = Math.max(seconds, secondsOf(totals, total));
  }
  const widths = [proto, src, dst, digitsOf(packets), digitsOf(bytes), seconds.toFixed(3).length];
  return widths.map((width, i) => Math.max(width, HEADING[i].length));
}

/** The line before the rows, with its end; or nothing, if the format has none. */
export function heading(format: RowFormat, widths = STREAM_WIDTHS): string {
  if (format !== "table") return format === "csv" ? `${COLUMNS.join(",")}\n` : "";
  const cells = HEADING.map((cell, i) => (i < 3 ? cell.padEnd(widths[i]) : cell.padStart(widths[i])));
  return `${cells.join(" ".repeat(GAP))}\n`;
}

const chunk = new Text(ROWS_PER_CHUNK * LONGEST_ROW);

function writeRows(
  { records, order }: OrderedFlows,
  start: number,
  format: RowFormat,
  widths: number[],
): void {
  const end = Math.min(order.length, start + ROWS_AHEAD);
  loadAhead(records, order, start, end);
  for (let i = start; i < end; i++) {
    writeRow(chunk, records, order[i], format, widths);
    chunk.char(Char.Newline);
  }
}

/** Rows without a heading, by default for printing as they come. Each chunk is good until any next is asked for. */
export function* rowChunks(
  flows: OrderedFlows,
  format: RowFormat,
  widths = STREAM_WIDTHS,
): Generator<Buffer> {
  for (let first = 0; first < flows.order.length; first += ROWS_PER_CHUNK) {
    const end = Math.min(flows.order.length, first + ROWS_PER_CHUNK);
    chunk.length = 0;
    for (let start = first; start < end; start += ROWS_AHEAD) writeRows(flows, start, format, widths);
    yield chunk.bytes.subarray(0, chunk.length);
  }
}

/** All flows in order, under their heading, in chunks like those of `rowChunks`. */
export function* flowChunks(records: FlowRecords, format: RowFormat): Generator<Buffer> {
  const widths = format === "table" ? measure(records) : STREAM_WIDTHS;
  if (format !== "jsonl") yield Buffer.from(heading(format, widths));
  yield* rowChunks({ records, order: sortFlows(records) }, format, widths);
}

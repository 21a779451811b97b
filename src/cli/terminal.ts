// Everything that the command prints.
import { getSystemErrorMap } from "node:util";
import { type PipelineRun, RingwayError, type StageProgress, type StageReport } from "../index.js";

const PROGRESS_INTERVAL_MS = 250;
const CLEAR_LINE = "\r\x1b[K";
const CHUNK = 1 << 16;
/** How a write fails once nobody reads. `EOF` is libuv's word for it on Windows. */
const READER_GONE: unknown[] = ["EPIPE", "ECONNRESET", "EOF"];

/** Spells out control characters, so that a file's name cannot drive the terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function say(message: string): void {
  process.stderr.write(`${printable(message)}\n`);
}

/** `toLocaleString` would load ICU, which takes a sixth of the command's start-up time. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string): string {
  return `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function scaled(value: number, unit: string): string {
  const power = Math.max(0, Math.min(4, Math.floor(Math.log10(value) / 3)));
  return `${(value / 1000 ** power).toFixed(power === 0 ? 0 : 2)} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

export function describeTraffic({ received, bytes }: StageProgress, seconds: number): string {
  const rates =
    seconds > 0 ? ` (${scaled(received / seconds, "pps")}, ${scaled((8 * bytes) / seconds, "bit/s")})` : "";
  return `${counted(received, "packet")}, ${scaled(bytes, "B")} in ${seconds.toFixed(2)} s${rates}`;
}

/** What live ports have dropped, how they moved their packets, and what was odd in captures. The two halves of one port get one line. */
export function sayOfPorts(stages: StageReport[]): void {
  const said = new Set<string>();
  for (const { name, kind, method, drops, warnings = {} } of stages) {
    const dropped = Object.entries(drops).map(([reason, count]) => `${grouped(count)} dropped (${reason})`);
    const facts = [...(method && !said.has(name) ? [`used ${method}`] : []), ...dropped];
    if (kind !== "stage" && facts.length > 0) say(`${name}: ${facts.join(", ")}`);
    said.add(name);
    for (const [what, count] of Object.entries(warnings))
      say(`ringway: warning: ${name}: ${what}: ${grouped(count)}`);
  }
}

export function hasTerminal(): boolean {
  return process.stderr.isTTY && process.env.TERM !== "dumb";
}

/** Replaces the last line on stderr, if that is a terminal. An empty one removes it. */
export function showStatus(line: string): void {
  const { stderr } = process;
  if (hasTerminal()) stderr.write(CLEAR_LINE + printable(line).slice(0, (stderr.columns || 80) - 1));
}

/** Keeps one line on stderr up to date, if that is a terminal. Returns the function that removes it. */
export function showProgress(run: PipelineRun<unknown>): () => void {
  if (!hasTerminal()) return () => {};
  const start = performance.now();
  const timer = setInterval(
    () => showStatus(describeTraffic(run.progress()[0], (performance.now() - start) / 1000)),
    PROGRESS_INTERVAL_MS,
  );
  return () => {
    clearInterval(timer);
    showStatus("");
  };
}

export function describeSystemError(error: NodeJS.ErrnoException): string {
  return getSystemErrorMap().get(error.errno ?? 0)?.[1] ?? error.message;
}

export function writeOut(text: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) =>
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error) return resolve();
      const reason = `cannot write: ${describeSystemError(error)}`;
      reject(
        new RingwayError(READER_GONE.includes(error.code) ? "ERR_BROKEN_PIPE" : "ERR_IO", "stdout", reason),
      );
    }),
  );
}

/** Writes to stdout no faster than it is read. */
export async function printLines(lines: Iterable<string>): Promise<void> {
  let chunk = "";
  for (const line of lines) {
    chunk += `${line}\n`;
    if (chunk.length < CHUNK) continue;
    await writeOut(chunk);
    chunk = "";
  }
  if (chunk !== "") await writeOut(chunk);
}

export const FORMATS = ["table", "jsonl", "csv"] as const;
export type RowFormat = (typeof FORMATS)[number];

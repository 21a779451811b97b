// --watch and --metrics: a running pipeline's figures, on the terminal and in a file.
import { type PipelineRun, type Snapshot, toPrometheus } from "../index.js";
import { writeMetrics } from "./metrics-file.js";
import { grouped, hasTerminal, printable, say, scaled } from "./terminal.js";

export interface WatchOptions {
  watch?: boolean;
  metrics?: string;
}

const INTERVAL_MS = 500;
const BAR = 10;
const LONGEST_NAME = 24;

const percent = (share: number): string => `${Math.round(100 * share)}%`;

function bar(share: number): string {
  return `${"#".repeat(Math.round(BAR * Math.min(share, 1))).padEnd(BAR, ".")} ${percent(share).padStart(4)}`;
}

function shorten(name: string): string {
  const text = printable(name);
  return text.length > LONGEST_NAME ? `…${text.slice(1 - LONGEST_NAME)}` : text;
}

function describeSnapshot({ pipelines: [{ stages, bottleneck }], pools }: Snapshot): string[] {
  const width = Math.max(4, ...stages.map(({ name }) => shorten(name).length));
  const row = (mark: string, name: string, rate: string, busy: string, input: string): string =>
    `${mark} ${name.padEnd(width)}  ${rate.padStart(11)}  ${busy.padEnd(BAR + 5)}  ${input}`.trimEnd();
  return [
    row(" ", "step", "rate", "busy", "input waiting"),
    ...stages.map(({ name, rate, busy, waiting, capacity }) =>
      row(
        name === bottleneck ? ">" : " ",
        shorten(name),
        scaled(rate, "pps"),
        bar(busy),
        capacity > 0 ? bar(waiting / capacity) : "",
      ),
    ),
    ...stages.flatMap(({ name, nsPerPacket, meanBurst = 0 }) =>
      nsPerPacket === undefined
        ? []
        : `${shorten(name)} takes ${nsPerPacket.toFixed(1)} ns a packet, in bursts of ${meanBurst.toFixed(1)}`,
    ),
    ...pools
      .filter(({ kind }) => kind === "packet")
      .map(({ inUse, capacity }) => `pool: ${inUse} of ${capacity} packets in use`),
    ...stages.flatMap(({ name, drops }) =>
      Object.entries(drops).map(
        ([reason, count]) => `${shorten(name)}: ${grouped(count)} dropped (${printable(reason)})`,
      ),
    ),
    bottleneck === undefined ? "no bottleneck: waiting for input" : `bottleneck: ${printable(bottleneck)}`,
  ];
}

/** Draws each frame over the last on a terminal, and after it elsewhere. */
class Screen {
  private height = 0;

  draw(lines: string[]): void {
    const { stderr } = process;
    if (!hasTerminal()) return void stderr.write(`${lines.join("\n")}\n\n`);
    // A line that wrapped or scrolled away could not be drawn over.
    const fitting = lines
      .slice(-((stderr.rows || 24) - 1))
      .map((line) => `${line.slice(0, (stderr.columns || 80) - 1)}\n`);
    stderr.write(`${this.height > 0 ? `\x1b[${this.height}A` : ""}\r\x1b[J${fitting.join("")}`);
    this.height = fitting.length;
  }
}

/** Returns the function to call when the run is over. The last frame stays on the screen. */
export function watchRun(run: PipelineRun<unknown>, { watch, metrics }: WatchOptions): () => void {
  const screen = new Screen();
  let lastComplaint = "";
  const update = (draws: boolean): void => {
    const snapshot = run.snapshot();
    if (draws) screen.draw(describeSnapshot(snapshot));
    try {
      if (metrics !== undefined) writeMetrics(metrics, toPrometheus(snapshot));
    } catch (error) {
      // The packets matter more than their figures.
      if (lastComplaint !== (error as Error).message)
        say(`ringway: ${(lastComplaint = (error as Error).message)}`);
    }
  };
  update(false);
  const timer = setInterval(() => update(watch === true), INTERVAL_MS);
  return () => {
    clearInterval(timer);
    update(false);
  };
}

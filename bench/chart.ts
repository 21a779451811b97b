// Draws each row's ratio to its peer as SVG, on a logarithmic axis.
import type { Result } from "./results.js";

export interface ChartRow extends Result {
  floor?: number;
  target?: number;
}

const WIDTH = 920;
const ROW_HEIGHT = 24;
const MARGIN = 16;
/** Where columns and parts start. */
const X = { peer: 170, plot: 380, plotEnd: 750, ratio: 812, verdict: 822 };
const Y = { title: 28, legend: 54, heading: 86, rows: 96 };

const LIGHT = {
  paper: "#fff",
  band: "#f3f5f7",
  ink: "#1f2328",
  faint: "#59636e",
  grid: "#d1d9e0",
  ours: "#0969da",
  bad: "#bc4c00",
};
const DARK: typeof LIGHT = {
  paper: "#0d1117",
  band: "#171d26",
  ink: "#e6edf3",
  faint: "#9ba4ae",
  grid: "#353d47",
  ours: "#58a6ff",
  bad: "#f0883e",
};

/** The colours are spelt out in each rule, since a viewer that lacks CSS variables paints black wherever one is used. */
const colours = ({ paper, band, ink, faint, grid, ours, bad }: typeof LIGHT): string => `
text, .floor { fill: ${ink} }
.faint { fill: ${faint} }
.missed { fill: ${bad} }
.paper { fill: ${paper} }
.band { fill: ${band} }
.grid { stroke: ${grid} }
.parity { stroke: ${faint} }
.ratio { fill: ${ours} }
.spread { stroke: ${ours} }
.target { stroke: ${ink} }
`;

/** It paints its own background, since a page's theme need not be the one that the browser prefers. */
const STYLE = `
text { font-family: system-ui, "Segoe UI", Helvetica, Arial, sans-serif; font-size: 12px }
.title { font-size: 15px; font-weight: 600 }
.spread { fill: none; stroke-width: 2; opacity: 0.6 }
.target { fill: none; stroke-width: 1.2 }
${colours(LIGHT)}
@media (prefers-color-scheme: dark) {${colours(DARK)}}
`;

function escape(text: string): string {
  return text.replace(/\p{Cc}/gu, " ").replace(/[<>&"]/g, (char) => `&#${char.charCodeAt(0)};`);
}

function label(x: number, y: number, text: string, kind = "", anchor = "start"): string {
  return `<text x="${x}" y="${y + 4}"${kind && ` class="${kind}"`} text-anchor="${anchor}">${escape(text)}</text>`;
}

// The floor points up from below and the target down from above, so that neither hides the dot.
const dot = (x: number, y: number): string => `<circle class="ratio" cx="${x}" cy="${y}" r="4"/>`;
const floorMark = (x: number, y: number): string => `<path class="floor" d="M${x} ${y + 4}l4 7h-8z"/>`;
const targetMark = (x: number, y: number): string => `<path class="target" d="M${x} ${y - 4}l3.5 -6h-7z"/>`;
const spreadLine = (from: number, to: number, y: number): string =>
  `<path class="spread" d="M${from} ${y}H${to}"/>`;

class Axis {
  readonly ticks: number[] = [];

  /** From one step of 1, 2, 5 to another, with room around `values` and 1. */
  constructor(values: number[]) {
    const [least, most] = [Math.min(1, ...values) / 1.3, Math.max(1, ...values) * 1.3];
    const step = (n: number): number => Number(`${[1, 2, 5][((n % 3) + 3) % 3]}e${Math.floor(n / 3)}`);
    let n = 0;
    while (step(n) > least) n--;
    do this.ticks.push(step(n));
    while (step(n++) < most);
  }

  has(ratio: number): boolean {
    return ratio >= this.ticks[0] && ratio <= this.ticks.at(-1)!;
  }

  /** What is off the axis is put at its end. */
  x(ratio: number): number {
    const share = Math.log(ratio / this.ticks[0]) / Math.log(this.ticks.at(-1)! / this.ticks[0]);
    return Number((X.plot + (X.plotEnd - X.plot) * Math.max(0, Math.min(1, share))).toFixed(1));
  }
}

function drawAxis(axis: Axis, bottom: number): string[] {
  const isLabelled = (tick: number): boolean => axis.ticks.length <= 12 || Number.isInteger(Math.log10(tick));
  return axis.ticks.flatMap((tick) => [
    `<path class="${tick === 1 ? "parity" : "grid"}" d="M${axis.x(tick)} ${Y.rows}V${bottom}"/>`,
    ...(isLabelled(tick) ? [Y.heading, bottom + 12] : []).map((y) =>
      label(axis.x(tick), y, tick === 1 ? "1×" : `${tick}`, "faint", "middle"),
    ),
  ]);
}

/** One stalled turn can be a thousand times off, so a spread does not widen the axis: it ends in an arrow. */
function drawSpread(ratios: number[], axis: Axis, y: number): string[] {
  if (ratios.length < 2) return [];
  const [least, most] = [Math.min(...ratios), Math.max(...ratios)];
  const arrow = (ratio: number, back: number): string[] =>
    axis.has(ratio)
      ? []
      : [`<path class="spread" d="M${axis.x(ratio) + back} ${y - 4}l${-back} 4l${back} 4"/>`];
  return [spreadLine(axis.x(least), axis.x(most), y), ...arrow(least, 5), ...arrow(most, -5)];
}

function drawRow(
  { name, ours, peer, peerName, ratios = [], floor, target }: ChartRow,
  axis: Axis,
  y: number,
): string[] {
  const names = [label(MARGIN, y, name), label(X.peer, y, peerName, "faint")];
  if (peer === null) return [...names, label(X.verdict, y, "peer missing", "faint")];
  const ratio = ours / peer;
  const missed = ratio < (floor ?? 0) ? "floor" : ratio < (target ?? 0) ? "target" : undefined;
  return [
    ...names,
    ...drawSpread(ratios, axis, y),
    ...(floor ? [floorMark(axis.x(floor), y)] : []),
    ...(target ? [targetMark(axis.x(target), y)] : []),
    dot(axis.x(ratio), y),
    label(X.ratio, y, `${ratio.toFixed(ratio < 10 ? 2 : ratio < 100 ? 1 : 0)}×`, "", "end"),
    ...(missed ? [label(X.verdict, y, `${missed} missed`, "missed")] : []),
  ];
}

function drawLegend(): string[] {
  const y = Y.legend;
  return [
    [dot(MARGIN + 4, y), label(MARGIN + 14, y, "ratio of the medians", "faint")],
    [spreadLine(170, 194, y), label(200, y, "range of the turns' ratios", "faint")],
    [floorMark(384, y - 7), label(394, y, "floor", "faint")],
    [targetMark(450, y + 7), label(460, y, "target", "faint")],
  ].flat();
}

export function drawChart(rows: ChartRow[]): string {
  const title = "Ringway's rate over its peer's: right of 1× is faster";
  const axis = new Axis(
    rows.flatMap(({ ours, peer, floor = 1, target = 1 }) =>
      peer === null ? [] : [ours / peer, floor, target],
    ),
  );
  const top = (row: number): number => Y.rows + row * ROW_HEIGHT;
  const height = top(rows.length) + 32;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="paper" width="${WIDTH}" height="${height}" rx="6"/>`,
    ...rows.flatMap((_, i) =>
      i % 2 === 0 ? [`<rect class="band" y="${top(i)}" width="${WIDTH}" height="${ROW_HEIGHT}"/>`] : [],
    ),
    label(MARGIN, Y.title, title, "title"),
    ...drawLegend(),
    label(MARGIN, Y.heading, "Row", "faint"),
    label(X.peer, Y.heading, "Peer", "faint"),
    ...drawAxis(axis, top(rows.length)),
    ...rows.map((row, i) => `<g>${drawRow(row, axis, top(i) + ROW_HEIGHT / 2).join("")}</g>`),
    "</svg>\n",
  ].join("\n");
}

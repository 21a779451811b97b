// What `npm start` runs: generated traffic passes a flow meter and a firewall, with a copy of the chain on each of two threads.
// Usage: npx tsx demo.ts [SECONDS]
import { filterStage, moduleUrl, pipeline } from "ringway";
import type meter from "./meter-stage.js";

const seconds = Number(process.argv[2] ?? 3);
const ALLOWED = "dst port 53 or 443";

const run = pipeline({ copies: 2 })
  .from("gen:flows=12", { name: "generator", seconds })
  .stage(moduleUrl<typeof meter>("./meter-stage.js", import.meta.url), { name: "meter", order: "flow" })
  .stage(filterStage(ALLOWED), { name: "firewall" })
  .to("null:", { name: "sink" })
  .start();
process.once("SIGINT", () => run.stop());

const count = (value: number): string => value.toLocaleString("en-US");
function printRow(label: string, cells: string[]): void {
  console.log(label.padEnd(42) + cells.map((cell) => cell.padStart(14)).join(""));
}

console.error(`generator → meter → firewall (${ALLOWED}) → sink, on two threads for ${seconds} s`);
const ticker = setInterval(() => {
  const [{ sent }] = run.progress();
  if (sent > 0) console.error(`  ${count(sent)} packets so far`);
}, 1000);
const report = await run.done.finally(() => clearInterval(ticker));

// Each copy of the meter has returned the flows that it saw.
const flows = report.results.meter.flat().sort((a, b) => b.bytes - a.bytes);
console.log();
printRow("flow", ["packets", "bytes"]);
for (const { src, srcPort, dst, dstPort, packets, bytes } of flows)
  printRow(`udp ${src}:${srcPort} > ${dst}:${dstPort}`, [count(packets), count(bytes)]);

console.log();
printRow("step", ["in", "out", "dropped"]);
for (const { name, received, sent, drops } of report.stages) {
  const dropped = Object.values(drops).reduce((sum, each) => sum + each, 0);
  printRow(name, [received, sent, dropped].map(count));
}

const { sent } = report.stages[0];
const rate = (sent / report.seconds / 1e6).toFixed(1);
console.error(`\n${count(sent)} packets in ${report.seconds.toFixed(2)} s (${rate} Mpps)`);

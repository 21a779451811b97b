// Fans SOURCE out to every SINK.
// Usage: npx tsx multicast.ts [SOURCE [SINK...]]
import { moduleUrl, type Pipeline, pipeline } from "ringway";
import type multicastStage from "./multicast-stage.js";

const [source = "gen:count=20000,size=9000", ...given] = process.argv.slice(2);
const sinks = given.length > 0 ? given : ["null:", "null:", "null:"];
const routes = Object.fromEntries(
  sinks.map((sink, i) => [`copy${i}`, (branch: Pipeline) => branch.to(sink, { thread: "sinks" })]),
);

const report = await pipeline()
  .from(source)
  .stage(moduleUrl<typeof multicastStage>("./multicast-stage.js", import.meta.url), {
    options: { branches: Object.keys(routes) },
  })
  .branch(routes)
  .run();

const [, { received, sent }] = report.stages;
console.log(`${received} packets in, ${sent} out, ${report.pool.inUse} not back in the pool`);

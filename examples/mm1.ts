// An M/M/1 queue on a virtual clock, beside what queueing theory says of it.
// Usage: npx tsx mm1.ts [SEED]
import { simulation } from "ringway";
import poisson from "./poisson-stage.js";
import server from "./server-stage.js";

const ARRIVAL_RATE = 7;
const SERVICE_RATE = 10;

const { results, timeNs } = await simulation({ seed: Number(process.argv[2] ?? 1) })
  .stage("customers", poisson, { options: { rate: ARRIVAL_RATE, count: 500_000 } })
  .stage("server", server, { options: { rate: SERVICE_RATE } })
  .link("customers", "server")
  .run();

const theory = ARRIVAL_RATE / SERVICE_RATE / (SERVICE_RATE - ARRIVAL_RATE);
console.log(
  `mean wait ${results.server.toFixed(4)} s, theory ${theory.toFixed(4)} s, over ${(timeNs / 3.6e12).toFixed(1)} hours`,
);

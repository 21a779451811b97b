// Sums the ticks of a JSON-lines file by symbol, on two workers. A line is {"symbol":"ABC","price":1.5,"size":100}.
// Usage: npx tsx sum.ts FILE
import { moduleUrl, pipeline } from "ringway";
import type sum from "./sum-stage.js";
import { readTicks, Tick } from "./ticks.js";

const { results } = await pipeline()
  .from(readTicks(process.argv[2]), { record: Tick })
  .stage(moduleUrl<typeof sum>("./sum-stage.js", import.meta.url), {
    name: "sum",
    workers: 2,
    key: Tick.key("symbol"),
  })
  .run();

for (const [symbol, total] of results.sum.flat().sort()) console.log(JSON.stringify({ symbol, total }));

// Replaces an IPv4 address throughout a capture.
// Usage: npx tsx rewrite.ts [SOURCE [SINK [FROM TO]]]
import { moduleUrl, pipeline } from "ringway";
import type rewriteStage from "./rewrite-stage.js";

const [source = "gen:count=100000", sink = "null:", from = "198.18.0.1", to = "192.0.2.53"] =
  process.argv.slice(2);

const { results } = await pipeline()
  .from(source)
  .stage(moduleUrl<typeof rewriteStage>("./rewrite-stage.js", import.meta.url), {
    name: "rewrite",
    options: { from, to },
  })
  .to(sink)
  .run();

console.log(`rewrote ${results.rewrite[0]} addresses`);

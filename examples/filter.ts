// Copies the DNS packets of SOURCE to SINK, on two workers and in order.
// Usage: npx tsx filter.ts [SOURCE [SINK]]
import { moduleUrl, pipeline } from "ringway";
import type dnsOnly from "./dns-only.js";

const [source = "gen:count=100000", sink = "null:"] = process.argv.slice(2);

const interrupted = new AbortController();
process.once("SIGINT", () => interrupted.abort());

const report = await pipeline()
  .from(source)
  .stage(moduleUrl<typeof dnsOnly>("./dns-only.js", import.meta.url), {
    name: "dns",
    workers: 2,
    order: "input",
  })
  .to(sink)
  .run({ signal: interrupted.signal });

const [, { received, sent }] = report.stages;
const bytes = report.results.dns.reduce((sum, each) => sum + each);
console.log(`${sent} of ${received} packets are DNS, with ${bytes} bytes`);

// As sum.ts, with its two workers in processes of their own, which may be on other hosts. Start them in any order.
// Usage: npx tsx sum-nats.ts SERVER        (twice: a worker)
//        npx tsx sum-nats.ts SERVER FILE   (once: the sender)
import { Arena, Bus, linkNats, pipeline } from "ringway";
import sum from "./sum-stage.js";
import { readTicks, Tick } from "./ticks.js";

const [servers, file] = process.argv.slice(2);
const bus = Bus.create(Arena.create(), "ticks");
const link = await linkNats(bus, { connection: { servers }, timeoutMs: 2000 });

if (file === undefined) {
  const { stages, results } = await pipeline()
    .from(bus, { endpoint: "sum" })
    .stage(sum, { name: "sum" })
    .run();
  console.log(JSON.stringify({ received: stages[0].received, totals: Object.fromEntries(results.sum[0]) }));
} else {
  const { stages } = await pipeline()
    .from(readTicks(file), { record: Tick })
    .to(bus, { endpoint: "sum", receivers: 2, key: Tick.key("symbol") })
    .run();
  // If a worker has died, `warnings` counts what it had taken, and `drops` what was on its way to it.
  const { sent, drops, warnings } = stages[1];
  console.log(JSON.stringify({ sent, drops, warnings }));
}
await link.close();

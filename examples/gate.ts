// A pipeline that another process reconfigures: see gate-control.ts. It runs until Ctrl-C.
// Usage: npx tsx gate.ts [SOURCE [SINK]]
import { Arena, Bus, linkLocal, pipeline } from "ringway";

const [source = "gen:", sink = "null:"] = process.argv.slice(2);

const arena = Arena.create();
const link = await linkLocal(Bus.create(arena, "gate-example"));
const run = pipeline({ arena })
  .from(source, { rate: 10_000 })
  .stage(new URL("./gate-stage.js", import.meta.url))
  .to(sink)
  .start();
process.once("SIGINT", () => run.stop());

const { stages } = await run.done.finally(() => link.close());
console.log(`passed ${stages[1].sent} of ${stages[1].received} packets`);

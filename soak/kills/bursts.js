// One round of kills among bursts of messages, most of which travel as packs.
import { Arena, defineStage, pipeline } from "ringway";
import { countLeaks, miscount } from "./audit.js";
import { Row } from "./bursts-stage.js";
import { killRestarted, onlyKills } from "./restarts.js";

const STAGE = new URL("./bursts-stage.js", import.meta.url);
const total = { kills: 0, duplicates: 0, leaked: 0, unaccounted: 0, delivered: 0, lostEvents: 0 };
const arena = Arena.create({ size: 512 << 20 });
const seats = new Int32Array(new SharedArrayBuffer(8));
const restarted = (name, seat) => ({
  name,
  options: { seat, seats },
  restart: { limit: Infinity, backoffMs: 0 },
});

let last = -1;
const sink = defineStage(Row, () => ({
  messageBurst(rows) {
    for (let i = 0; i < rows.length; i++) {
      const { number, check } = rows.at(i);
      if (number <= last) total.duplicates++;
      if (check !== 2 * number) total.unaccounted += miscount("damaged", check, 2 * number) && 1;
      last = number;
    }
    rows.freeRest();
  },
}));
const run = pipeline({ arena, onIncident: onlyKills })
  .from(STAGE, { options: { role: "make" } })
  .stage(STAGE, restarted("first", 0))
  .stage(STAGE, restarted("second", 1))
  .stage(sink)
  .start();
await killRestarted(run, { lastStep: 3, events: 50_000, seats, kills: Number(process.argv[2]) }, () => {
  total.kills++;
  process.send(total);
});

const { stages, messages } = await run.done;
const [, first, second, end] = stages;
total.delivered = end.received;
total.lostEvents = first.lost + second.lost;
total.unaccounted +=
  miscount("lost from the pool", messages.lost, total.lostEvents) + miscount("in use", messages.inUse, 0);
stages.slice(1).forEach(({ name, received, sent, freed, lost }, before) => {
  total.unaccounted +=
    miscount(`into ${name}`, stages[before].sent, received) +
    miscount(`through ${name}`, received, sent + freed + lost);
});
total.leaked = countLeaks(arena, []);
process.send(total);

// One round of kills among typed messages, open async calls and emitted values. It has two runs whose stages are restarted:
// one of messages, and one of packets on capture time.
import { Arena, defineStage, MessagePool, PacketPool, pipeline } from "ringway";
import { countLeaks, miscount } from "./audit.js";
import { Numbered, numbered } from "./calls-stage.js";
import { killRestarted, onlyKills } from "./restarts.js";

const STAGE = new URL("./calls-stage.js", import.meta.url);
const ASYNC_STAGE = new URL("./calls-async-stage.js", import.meta.url);
const wanted = Number(process.argv[2]);
const total = {
  kills: 0,
  amongOpenCalls: 0,
  duplicates: 0,
  leaked: 0,
  unaccounted: 0,
  delivered: 0,
  lostEvents: 0,
};

function* messages() {
  for (let number = 0; ; number++) yield numbered(number);
}

/** Counts what arrives twice, damaged or, where order holds, late. */
function createChecker(isOrdered) {
  const seen = new Set();
  let last = -1;
  return (number, isWhole) => {
    if (seen.has(number)) total.duplicates++;
    if (!isWhole || (isOrdered && number < last))
      total.unaccounted += miscount(`damaged or late after ${last}`, number, -1) && 1;
    seen.add((last = number));
    // A duplicate would come soon after its twin.
    if (seen.size > 1e6) seen.clear();
  };
}

function audit({ stages: [source, first, second, third, sink, emits], pool, messages }) {
  const through = ({ name, received, sent, freed, lost }) =>
    miscount(`through ${name}`, received, sent + freed + lost);
  const lost = first.lost + second.lost + third.lost;
  total.delivered += sink.received;
  total.lostEvents += lost;
  total.unaccounted +=
    miscount("into the first", source.sent, first.received) +
    miscount("into the second", first.sent, second.received) +
    miscount("into the third", second.sent, third.received) +
    miscount("out of the third", third.sent, sink.received + emits.received) +
    through(first) +
    through(second) +
    // A message that was still to be written is lost too, and no pool knows of it.
    miscount("lost from the pools and not counted", Math.max(0, pool.lost + messages.lost - lost), 0) +
    miscount("in use", pool.inUse + messages.inUse, 0);
}

async function runWithKills(kills, isTimed) {
  const arena = Arena.create({ size: 512 << 20 });
  const pool = PacketPool.create(arena, "packets", { num: 16384, len: 64 });
  const messagePool = MessagePool.create(arena, "messages", { num: 32768, len: 2048 });
  const [seats, open] = [5, 2].map((length) => new Int32Array(new SharedArrayBuffer(4 * length)));
  const placed = (role, seat, more) => ({
    name: role,
    options: { role, seat, seats, open },
    restart: { limit: Infinity, backoffMs: 0 },
    ...more,
  });
  const [checkMessage, checkEmitted] = [createChecker(isTimed), createChecker(isTimed)];
  const sink = defineStage(Numbered, () => ({
    message(message) {
      checkMessage(message.number, JSON.stringify(message) === JSON.stringify(numbered(message.number)));
      message.free();
    },
  }));
  const started = pipeline({
    pool,
    messages: messagePool,
    clock: isTimed ? "capture" : "real",
    onIncident: onlyKills,
  });
  const run = (isTimed ? started.from("gen:flows=100") : started.from(messages(), { record: Numbered }))
    .stage(
      STAGE,
      placed("pass", 0, { workers: 2, ...(isTimed ? { order: "flow" } : { key: Numbered.key("text") }) }),
    )
    .stage(ASYNC_STAGE, placed("await", 2, { workers: 2, order: "input" }))
    .stage(
      STAGE,
      placed("rewrite", 4, {
        onEmit: ([number, text]) => checkEmitted(number, text.length === number % 5000),
      }),
    )
    .stage(sink)
    .start();
  await killRestarted(run, { lastStep: 4, events: 2000, seats, kills }, (seat) => {
    if (open[seat - 2] > 0) total.amongOpenCalls++;
    total.kills++;
    process.send(total);
  });
  audit(await run.done);
  total.leaked += countLeaks(arena, [pool, messagePool]);
  arena.detach();
  process.send(total);
}

await runWithKills(Math.ceil(wanted / 2), false);
await runWithKills(Math.floor(wanted / 2), true);

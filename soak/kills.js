// npm run soak -- --kills N [--json]: terminates random workers of a loaded pipeline, and audits the arena.
// The rounds run in processes of their own, so that one whose main thread hangs or crashes is noticed too.
import { fork, spawnSync } from "node:child_process";
import { once } from "node:events";
import { parseArgs } from "node:util";

/** Of each 250 kills, this many are in long runs whose stages are restarted, and the rest in short runs of whole chains. */
const KILLS_PER_TURN = 250;
const RESTARTED_SHARE = 0.8;
/** Of those in long runs, this many are among messages and async calls. */
const CALLS_SHARE = 0.25;
/** And this many are among bursts of messages. */
const BURSTS_SHARE = 0.15;
/** Of the short runs, this many are on live ports, if a network namespace can be made for them. */
const LIVE_SHARE = 0.4;
const IN_NAMESPACE = { execPath: "unshare", execArgv: ["--net", process.execPath] };
/** A round reports each kill once all of its traffic has moved again. */
const HANG_MS = 60_000;

function parse() {
  try {
    const { values } = parseArgs({
      options: { kills: { type: "string", default: "100" }, json: { type: "boolean" } },
    });
    if (/^[1-9]\d*$/.test(values.kills)) return { wanted: Number(values.kills), json: values.json };
  } catch {
    // The usage says it all.
  }
  console.error("usage: npm run soak -- [--kills N] [--json]");
  process.exit(2);
}

async function runRound(name, wanted, options) {
  const child = fork(new URL(`./kills/${name}.js`, import.meta.url), [String(wanted)], options);
  let result = { kills: 0 };
  const timer = setTimeout(() => ((result.hangs = 1), child.kill("SIGKILL")), HANG_MS);
  child.on("message", (message) => ((result = message), timer.refresh()));
  const [status, signal] = await once(child, "close");
  clearTimeout(timer);
  // A round that did not get as far as its audit has accounted for nothing.
  return status === 0 ? result : { ...result, unaccounted: 1, ended: signal ?? status };
}

const { wanted, json } = parse();
const hasNamespaces =
  spawnSync("unshare", ["--net", "sh", "-c", "PATH=$PATH:/usr/sbin; ip link add type veth"]).status === 0;
if (!hasNamespaces) console.error("live ports are skipped: they need Linux, root and the command ip");
const total = { kills: 0, hangs: 0, duplicates: 0, leaked: 0, unaccounted: 0 };
const isClean = () => total.hangs + total.duplicates + total.leaked + total.unaccounted === 0;
while (total.kills < wanted && isClean()) {
  const kills = Math.min(KILLS_PER_TURN, wanted - total.kills);
  const restarted = Math.ceil(kills * RESTARTED_SHARE);
  const amongCalls = Math.floor(restarted * CALLS_SHARE);
  const amongBursts = Math.floor(restarted * BURSTS_SHARE);
  tell(await runRound("round", restarted - amongCalls - amongBursts));
  if (amongBursts > 0 && isClean()) tell(await runRound("bursts", amongBursts));
  if (amongCalls > 0 && isClean()) tell(await runRound("calls", amongCalls));
  const live = hasNamespaces ? Math.floor((kills - restarted) * LIVE_SHARE) : 0;
  if (kills > restarted && isClean()) tell(await runRound("chains", kills - restarted - live));
  if (live > 0 && isClean()) tell(await runRound("wires", live, IN_NAMESPACE));
}
console.log(JSON.stringify(total));
process.exitCode = isClean() ? 0 : 1;

function tell(round) {
  for (const key of Object.keys(total)) total[key] += round[key] ?? 0;
  const figures = Object.entries(round).map(([name, value]) => `${name} ${value}`);
  console.log(json ? JSON.stringify(round) : `Node ${process.versions.node}: ${figures.join(", ")}`);
}

// Packet rows: a user's stages through pipeline(), from gen: to null:, timed by the sink's count.
import { deepStrictEqual, strictEqual } from "node:assert";
import { setTimeout as delay } from "node:timers/promises";
import { type Packet, type Pipeline, pipeline, type Report } from "ringway";
import { PUBLIC_ADDRESS } from "./work/stages/nat-table.js";
import { NEXT_HOP } from "./work/stages/routes.js";

const FLOWS = 65536;
const CHAIN_STAGES = 8;
const MEASURE_MS = 1000;

export type StageName = "router" | "router-burst" | "nat" | "nat-burst" | "tally";

export function stageUrl(name: StageName): URL {
  return new URL(`./work/stages/${name}.js`, import.meta.url);
}

/** Packets a second at the sink, and each stage's results added up. Every packet must have arrived. */
export async function measurePipeline(
  built: Pipeline<unknown>,
  warmUpMs: number,
): Promise<{ rate: number; sent: number; sums: number[] }> {
  const run = built.start();
  const arrived = (): number => run.progress().at(-1)!.received;
  const wait = (milliseconds: number): Promise<unknown> => Promise.race([delay(milliseconds), run.done]);
  while (arrived() === 0) await wait(10);
  await wait(warmUpMs);
  const [before, start] = [arrived(), performance.now()];
  await wait(MEASURE_MS);
  const rate = (1000 * (arrived() - before)) / (performance.now() - start);
  run.stop();
  const { stages, results, pool } = (await run.done) as Report<Record<string, number[]>>;
  const { sent } = stages[0];
  deepStrictEqual([arrived(), pool.inUse], [sent, 0]);
  return { rate, sent, sums: Object.values(results).map((each) => each.reduce((a, b) => a + b)) };
}

/** Runs a stage on a few packets, and looks at each that comes out. */
async function checkOutput(name: StageName, isRight: (packet: Packet) => boolean): Promise<void> {
  let right = 0;
  await pipeline({ copies: 1 })
    .from(`gen:flows=${FLOWS},count=1000`)
    .stage(stageUrl(name))
    .to((packet) => void (packet.verifyIpChecksum() === "good" && isRight(packet) && right++))
    .run();
  strictEqual(right, 1000, `${name} has not done its work`);
}

const source = (copies: number): Pipeline => pipeline({ copies }).from(`gen:flows=${FLOWS}`);

export async function timeRouter(name: "router" | "router-burst"): Promise<number> {
  await checkOutput(
    name,
    (packet) => packet.getUint8(packet.l3Offset + 8) === 63 && packet.getUint8(5) === NEXT_HOP,
  );
  return (await measurePipeline(source(1).stage(stageUrl(name)).to("null:"), 500)).rate;
}

/** Each flow stays on one copy, as a NAT needs. */
export async function timeNat(name: "nat" | "nat-burst", copies = 1): Promise<number> {
  await checkOutput(
    name,
    (packet) => packet.getInt32(packet.l3Offset + 12) === PUBLIC_ADDRESS && packet.srcPort < 0xc000,
  );
  const { rate, sums } = await measurePipeline(
    source(copies).stage(stageUrl(name), { order: "flow" }).to("null:"),
    500,
  );
  deepStrictEqual(sums, [FLOWS]);
  return rate;
}

export async function timeChain(): Promise<number> {
  let built: Pipeline<unknown> = source(1);
  for (let i = 0; i < CHAIN_STAGES; i++) built = built.stage(stageUrl("tally"));
  const { rate, sent, sums } = await measurePipeline(built.to("null:"), 500);
  // The four servers' ports are equally likely.
  const meanPort = (53 + 123 + 443 + 4789) / 4;
  deepStrictEqual([new Set(sums).size, Math.round((100 * sums[0]) / sent / meanPort)], [1, 100]);
  return rate;
}

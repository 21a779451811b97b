// The same work on few threads and on many. Sources and sinks share a stage's thread, so the counts are exact.
import { deepStrictEqual } from "node:assert";
import { type Pipeline, pipeline } from "ringway";
import { measurePipeline, stageUrl } from "./packets.js";

const STAGES = 8;
/** Every thread compiles its own code, and with 8 on two cores that takes a while. */
const WARM_UP_MS = 2000;
const TALLY = stageUrl("tally");
/** Its one flow goes to this port. */
const SOURCE = "gen:size=64,flows=1";
const PORT = 53;

/** Packets a second at the sink, once every stage is found to have seen every packet. */
async function measure(built: Pipeline<unknown>): Promise<number> {
  const { rate, sent, sums } = await measurePipeline(built, WARM_UP_MS);
  deepStrictEqual(new Set(sums), new Set([PORT * sent]));
  return rate;
}

/** A chain of 8 stages, with neighbours sharing a thread where there are fewer. */
export function chainOn(threads: number): Promise<number> {
  const at = (stage: number): { thread: string } => ({ thread: `${Math.floor((stage * threads) / STAGES)}` });
  let built: Pipeline<unknown> = pipeline().from(SOURCE, at(0));
  for (let stage = 0; stage < STAGES; stage++) built = built.stage(TALLY, at(stage));
  return measure(built.to("null:", at(STAGES - 1)));
}

/** One stage. The source and the sink share its first worker's thread. */
export function workersOn(workers: number): Promise<number> {
  const thread = "first";
  return measure(
    pipeline().from(SOURCE, { thread }).stage(TALLY, { workers, thread }).to("null:", { thread }),
  );
}

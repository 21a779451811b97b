// The `flows` command.
import { moduleUrl, pipeline, type Pace, type Report, RingwayError } from "../../index.js";
import { execute } from "../execute.js";
import { chooseWay, optionsFor } from "../placement.js";
import { sourceOf, type Sources, traitsOf } from "../sources.js";
import { counted, describeTraffic, say, sayOfPorts } from "../terminal.js";
import type { WatchOptions } from "../watch.js";
import type flowStage from "./count-stage.js";
import { decapsulated } from "./decap-stage.js";
import { expiringFlows } from "./idle/pipeline.js";
import { type Leftovers, mergeLeftovers, sayOfLeftovers } from "./leftovers.js";
import { type FlowOutput, openOutput, type OutputOptions } from "./output.js";
import { mergeFlows } from "./table.js";

interface FlowsOptions extends WatchOptions, OutputOptions {
  workers: number;
  filter?: string;
  idle?: number;
  decap?: boolean;
  count?: number;
  seconds?: number;
}

function summarize({ stages, seconds }: Report<unknown>, flowCount: number, leftovers: Leftovers[]): void {
  const all = mergeLeftovers(leftovers);
  say(
    `${describeTraffic(stages[0], seconds)}; ${counted(flowCount, "flow")}, ${counted(all.notIp, "frame")} not IP`,
  );
  sayOfPorts(stages);
  sayOfLeftovers(all);
}

/** Counting reads no payload, so a capture's reader is spared copying it, unless tunnels are to be looked into. */
function paceOf({ filter, count, seconds, decap }: FlowsOptions): Pace {
  return { filter, count, seconds, ...(!decap && { options: { headersOnly: true } }) };
}

export async function flows(source: Sources, options: FlowsOptions): Promise<number> {
  if (options.ipfix === undefined && (options.ipfixDomain ?? options.ipfixRate) !== undefined)
    throw new RingwayError("ERR_INVALID_ARGUMENT", "flows", "--ipfix-domain and --ipfix-rate need --ipfix");
  const output = await openOutput(options);
  return options.idle === undefined
    ? wholeFlows(source, output, options)
    : idleFlows(source, output, options.idle, options);
}

function wholeFlows(source: Sources, output: FlowOutput, options: FlowsOptions): Promise<number> {
  const { workers, count } = options;
  const way = chooseWay(workers, source, undefined, count !== undefined);
  const input = pipeline(optionsFor(way, workers)).from(sourceOf(source), paceOf(options));
  const counting = decapsulated(input, options.decap).stage(
    moduleUrl<typeof flowStage>("./count-stage.js", import.meta.url),
    {
      name: "flows",
      options: { countsIpBytes: options.ipfix !== undefined },
      ...(way === "apart" && { workers, order: "flow" }),
    },
  );
  return execute(counting, options, async (report) => {
    // A source that fails before its first record has started no stage.
    const parts = report.results.flows.filter((part) => part !== undefined);
    const records = mergeFlows(parts.map((part) => part.flows));
    if (parts.length > 0) await output.writeAll(records);
    summarize(
      report,
      records.count,
      parts.map((part) => part.leftovers),
    );
    await output.close();
  });
}

function idleFlows(
  source: Sources,
  output: FlowOutput,
  idleSeconds: number,
  options: FlowsOptions,
): Promise<number> {
  const { workers } = options;
  const { built, merger } = expiringFlows(
    sourceOf(source),
    {
      idleSeconds,
      workers,
      countsIpBytes: options.ipfix !== undefined,
      decap: options.decap,
      live: traitsOf(source).live === true,
      pace: paceOf(options),
    },
    output.writeEnded,
  );
  return execute(built, options, async (report) => {
    await output.writeEnded();
    summarize(
      report,
      merger.printed,
      report.results.flows.filter((each) => each !== undefined),
    );
    await output.close();
  });
}

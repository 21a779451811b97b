// The `flows` command.
import { moduleUrl, pipeline, Port, type Report } from "../../index.js";
import { execute } from "../execute.js";
import { counted, describeTraffic, printLines, type RowFormat, say, sayOfPorts } from "../terminal.js";
import type { WatchOptions } from "../watch.js";
import type flowStage from "./count-stage.js";
import { expiringFlows } from "./idle/pipeline.js";
import type { Leftovers } from "./leftovers.js";
import { flowLines, headingLines } from "./rows.js";

interface FlowsOptions extends WatchOptions {
  workers: number;
  format: RowFormat;
  idle?: number;
  count?: number;
  seconds?: number;
}

function summarize({ stages, seconds }: Report<unknown>, flowCount: number, leftovers: Leftovers[]): void {
  const notIp = leftovers.reduce((sum, each) => sum + each.notIp, 0);
  say(
    `${describeTraffic(stages[0], seconds)}; ${counted(flowCount, "flow")}, ${counted(notIp, "frame")} not IP`,
  );
  sayOfPorts(stages);
  // Frames that are not IP all go to one worker, so no link type is named twice.
  for (const [linkType, frames] of leftovers.flatMap((each) => [...each.unparsed])) {
    say(`ringway: ${counted(frames, "frame")} of link type ${linkType} left out, since that is not parsed`);
  }
}

export function flows(source: string, options: FlowsOptions): Promise<number> {
  return options.idle === undefined ? wholeFlows(source, options) : idleFlows(source, options.idle, options);
}

function wholeFlows(source: string, options: FlowsOptions): Promise<number> {
  const { workers, format, count, seconds } = options;
  const counting = pipeline({ inline: workers === 0 })
    .from(source, { count, seconds })
    .stage(moduleUrl<typeof flowStage>("./count-stage.js", import.meta.url), {
      name: "flows",
      workers,
      order: "flow",
    });
  return execute(counting, options, async (report) => {
    // A source that fails before its first record has started no stage.
    const parts = report.results.flows.filter((part) => part !== undefined);
    if (parts.length > 0)
      await printLines(
        flowLines(
          parts.map((part) => part.flows),
          format,
        ),
      );
    summarize(
      report,
      parts.reduce((sum, part) => sum + part.flows.count, 0),
      parts.map((part) => part.leftovers),
    );
  });
}

function idleFlows(source: string, idleSeconds: number, options: FlowsOptions): Promise<number> {
  const { workers, format, count, seconds } = options;
  const heading = headingLines(format);
  const print = async (lines: Iterable<string>): Promise<void> => {
    await printLines(heading.splice(0));
    await printLines(lines);
  };
  const { built, merger } = expiringFlows(
    source,
    { idleSeconds, workers, format, live: Port.traits(source).live === true, pace: { count, seconds } },
    print,
  );
  return execute(built, options, async (report) => {
    await print([]);
    summarize(
      report,
      merger.printed,
      report.results.clock.filter((each) => each !== undefined),
    );
  });
}

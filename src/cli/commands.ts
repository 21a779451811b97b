// The two commands, as pipelines.
import { moduleUrl, pipeline } from "../index.js";
import { execute } from "./execute.js";
import { flowLines, type RowFormat } from "./flow-rows.js";
import type flowStage from "./flow-stage.js";
import { counted, describeTraffic, printLines, say } from "./terminal.js";

export function flows(
  source: string,
  { workers, format }: { workers: number; format: RowFormat },
): Promise<number> {
  const counting = pipeline({ inline: workers === 0 })
    .from(source)
    .stage(moduleUrl<typeof flowStage>("./flow-stage.js", import.meta.url), {
      name: "flows",
      workers,
      order: "flow",
    });
  return execute(counting, async ({ stages, seconds, results }) => {
    // A source that fails before its first record has started no stage.
    const parts = results.flows.filter((part) => part !== undefined);
    if (parts.length > 0)
      await printLines(
        flowLines(
          parts.map((part) => part.flows),
          format,
        ),
      );
    const flowCount = parts.reduce((sum, part) => sum + part.flows.count, 0);
    const notIp = parts.reduce((sum, part) => sum + part.notIp, 0);
    say(
      `${describeTraffic(stages[0], seconds)}; ${counted(flowCount, "flow")}, ${counted(notIp, "frame")} not IP`,
    );
    // Frames that are not IP all go to one worker.
    for (const [linkType, frames] of parts.flatMap((part) => [...part.unparsed])) {
      say(`ringway: ${counted(frames, "frame")} of link type ${linkType} left out, since that is not parsed`);
    }
  });
}

export function forward(source: string, sink: string, { workers }: { workers: number }): Promise<number> {
  const reading = pipeline({ inline: workers === 0 }).from(source);
  const passing =
    workers === 0
      ? reading
      : reading.stage(new URL("./pass-stage.js", import.meta.url), { workers, order: "input" });
  return execute(passing.to(sink), async ({ stages, seconds }) => {
    say(`forwarded ${describeTraffic(stages[stages.length - 1], seconds)}`);
  });
}

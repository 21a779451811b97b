import { type Frames, moduleUrl, type Pace, type Pipeline, pipeline } from "../../../index.js";
import { decapsulated } from "../decap-stage.js";
import type { Leftovers } from "../leftovers.js";
import type { OrderedFlows } from "../records.js";
import type expireStage from "./expire-stage.js";
import type { ExpiryOptions } from "./expiring-table.js";
import { Merger } from "./merger.js";
import { Endings } from "./protocol.js";

interface IdleOptions extends ExpiryOptions {
  workers: number;
  pace?: Pace;
  decap?: boolean;
}

/** The pipeline of `flows --idle`. It passes flows to `print` as they end, and waits for that. */
export function expiringFlows(
  source: string | Frames,
  { idleSeconds, workers, countsIpBytes, live, pace, decap }: IdleOptions,
  print: (flows: OrderedFlows) => Promise<void>,
): { built: Pipeline<{ flows: Leftovers[] }>; merger: Merger } {
  // The timestamps of all packets drive one clock, and handing a packet to another core costs more than counting it.
  const inline = workers === 0 || !live;
  const count = inline ? 1 : workers;
  const merger = new Merger(count);
  // A list of paths runs on a worker as one path does.
  const thread = typeof [source].flat()[0] === "string" ? "source" : "caller";
  const input = pipeline({ inline }).from(source, { thread, ...pace });
  const built = decapsulated(input, decap, thread)
    .stage(moduleUrl<typeof expireStage>("./expire-stage.js", import.meta.url), {
      name: "flows",
      options: { idleSeconds, live, countsIpBytes },
      workers: count,
      order: "flow",
    })
    .to(
      (endings) => {
        const flows = merger.add(endings);
        return flows && print(flows);
      },
      { record: Endings },
    );
  return { built, merger };
}

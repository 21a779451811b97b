// Where the flows go: as rows to stdout, or as IPFIX.
import { type RowFormat, writeOut } from "../terminal.js";
import type { IpfixOptions } from "./ipfix/exporter.js";
import { sortFlows } from "./order.js";
import type { FlowRecords, OrderedFlows } from "./records.js";
import { flowChunks, heading, rowChunks } from "./rows.js";

export interface OutputOptions extends IpfixOptions {
  format: RowFormat;
  ipfix?: string;
}

export interface FlowOutput {
  /** Sorts and writes all of a run's flows. */
  writeAll(records: FlowRecords): Promise<void>;
  /** Writes flows as they end. A call without any sees to it that the heading is there. */
  writeEnded(flows?: OrderedFlows): Promise<void>;
  close(): Promise<void>;
}

function rowOutput(format: RowFormat): FlowOutput {
  let unwritten = heading(format);
  return {
    async writeAll(records) {
      for (const chunk of flowChunks(records, format)) await writeOut(chunk);
    },
    async writeEnded(flows) {
      if (unwritten !== "") await writeOut(unwritten);
      unwritten = "";
      if (flows) for (const chunk of rowChunks(flows, format)) await writeOut(chunk);
    },
    close: async () => {},
  };
}

export async function openOutput(options: OutputOptions): Promise<FlowOutput> {
  if (options.ipfix === undefined) return rowOutput(options.format);
  const { Exporter } = await import("./ipfix/exporter.js");
  const exporter = await Exporter.open(options.ipfix, options);
  return {
    writeAll: (records) => exporter.write(records, sortFlows(records)),
    writeEnded: async (flows) => flows && exporter.write(flows.records, flows.order),
    close: () => exporter.close(),
  };
}

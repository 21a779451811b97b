// The record of a trade, and a reader of files of them, for sum.ts and sum-nats.ts.
import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";
import { defineRecord, type RecordInput } from "ringway";

export const Tick = defineRecord({ symbol: "text(8)", price: "float64", size: "uint32" });

/** The objects of a JSON-lines file, or with "-", of stdin. The pipeline checks each against the record. */
export async function* readTicks(path: string): AsyncGenerator<RecordInput<typeof Tick.fields>> {
  for await (const line of createInterface(path === "-" ? process.stdin : createReadStream(path)))
    if (line.trim() !== "") yield JSON.parse(line.trim());
}

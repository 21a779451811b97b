// The file that --metrics keeps up to date.
import { closeSync, lstatSync, openSync, readSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { RingwayError } from "../index.js";
import { describeSystemError } from "./terminal.js";

/** Whole or not at all, since a collector may read it at any moment. */
export function writeMetrics(path: string, text: string): void {
  const draft = `${path}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, text);
    renameSync(draft, path);
  } catch (cause) {
    rmSync(draft, { force: true });
    throw new RingwayError("ERR_IO", path, `cannot write: ${describeSystemError(cause as Error)}`, { cause });
  }
}

/** Fails before the run starts if the metrics cannot be written, or would take the place of anything else. */
export function checkMetricsFile(metrics: string): void {
  const existing = lstatSync(metrics, { throwIfNoEntry: false });
  if (existing && (!existing.isFile() || (existing.size > 0 && !startsAsMetrics(metrics))))
    throw new RingwayError("ERR_INVALID_ARGUMENT", metrics, "--metrics replaces only a file of metrics");
  writeMetrics(metrics, "");
}

function startsAsMetrics(path: string): boolean {
  const start = Buffer.alloc(15);
  const fd = openSync(path, "r");
  readSync(fd, start);
  closeSync(fd);
  return start.toString() === "# HELP ringway_";
}

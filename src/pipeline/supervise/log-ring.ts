// Stages' log lines on their way to the caller. A record is a node's index and UTF-8 text.
import type { RecordRing } from "../../rings/index.js";
import type { Host } from "../datapath/index.js";
import { type Control, RunState } from "../state/index.js";

const INDEX_BYTES = 4;
const ABORT_CHECK_MS = 50;

/** A worker's `log`. When the caller is behind, it waits, so that no line is lost. */
export function logThrough(ring: RecordRing, control: Control): Host["log"] {
  const writer = ring.writer();
  return (node, message) => {
    const text = Buffer.from(message);
    let offset: number | undefined;
    while ((offset = writer.claim(INDEX_BYTES + text.length, ABORT_CHECK_MS)) === undefined) {
      if (control.state === RunState.Aborting) return;
    }
    ring.view.setInt32(offset, node.index, true);
    ring.bytes.set(text, offset + INDEX_BYTES);
    writer.commit();
  };
}

/** Passes each line to `deliver`, until the ring is closed and empty or `signal` aborts. */
export async function readLog(
  ring: RecordRing,
  deliver: (node: number, message: string) => void,
  signal: AbortSignal,
): Promise<void> {
  const reader = ring.reader();
  const handler = (offset: number, length: number): void =>
    deliver(
      ring.view.getInt32(offset, true),
      Buffer.from(ring.bytes.slice(offset + INDEX_BYTES, offset + length)).toString(),
    );
  await (async () => {
    while ((await reader.readAsync(handler, { signal })) > 0);
  })().catch(() => {});
  while (reader.read(handler) > 0);
  reader.release();
}

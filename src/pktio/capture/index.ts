// Capture files and standard streams as ports.
import { RingwayError } from "../../shm/index.js";
import { definePort, type PortContext, type PortDefinition, type PortDriver } from "../driver.js";
import { type ByteSource, openByteSource } from "./byte-source.js";
import { compressionOf } from "./compressed/magic.js";
import { FileReader } from "./file-reader.js";
import { peekAtFile, STANDARD_STREAM } from "./files.js";
import { Input } from "./input.js";
import { Journal, useJournals } from "./journal.js";
import { RangeInput, RangeReader } from "./ranges.js";
import { recognise } from "./recognise.js";

export { ioError, STANDARD_STREAM, statOf } from "./files.js";
export { checkDistinctFiles } from "./same-file.js";

/**
 * For `ringway flows`, and not for users: with `headersOnly`, a packet's payload may be what an earlier packet has left in
 * its buffer. Its lengths are right.
 */
type ReadOptions = { headersOnly?: boolean } | undefined;

/** Whether a capture can be read from any place: it is a regular file, and not compressed. */
function hasRanges(path: string): boolean {
  const start = path === STANDARD_STREAM ? undefined : peekAtFile(path, 4);
  return start !== undefined && compressionOf(start) === undefined;
}

function misuse({ name }: PortContext, reason: string): RingwayError {
  return new RingwayError("ERR_INVALID_ARGUMENT", name, reason);
}

// What writes and what merges is loaded on opening, so that other programs start sooner.

export function capturePort(path: string, mode: string): PortDefinition {
  const splits = mode === "receive" && hasRanges(path) ? "any" : undefined;
  return definePort(
    async (context) => {
      if (!context.receive) return (await import("./sink.js")).openSink(path, context);
      if (context.share && !splits)
        throw misuse(context, "only a regular file that is not compressed can be split");
      if (context.transmit) throw misuse(context, "a capture is opened to receive or to transmit, not both");
      return readCapture(openByteSource(context.name, path), context);
    },
    { sharesThread: true, splits },
  );
}

export function mergedPort(paths: readonly string[]): PortDefinition {
  return definePort(
    async (context) => {
      if (context.transmit) throw misuse(context, "several captures can only be received from");
      return (await import("./merge.js")).MergedReader.open(paths, context);
    },
    { sharesThread: true },
  );
}

/**
 * Takes over `source`, also if it throws.
 * @param range How many bytes each copy of a chain reads at a time, if not the usual.
 */
export async function readCapture(
  source: ByteSource,
  context: PortContext,
  range?: number,
): Promise<PortDriver> {
  let input: Input | undefined;
  try {
    const { name, pool, share, warn, signal } = context;
    useJournals(context);
    input = share ? new RangeInput(name, pool.arena, source, range) : new Input(name, pool.arena, source);
    await recognise(input, warn, signal);
    const reader = new FileReader(input, pool, new Journal(pool), warn);
    reader.headersOnly = (context.options as ReadOptions)?.headersOnly === true && !context.filter;
    if (share) return new RangeReader(reader, input as RangeInput, share);
    reader.readPreamble();
    return reader;
  } catch (error) {
    (input ?? source).close();
    throw error;
  }
}

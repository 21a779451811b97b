// Capture files and standard streams as ports.
import { RingwayError } from "../../shm/index.js";
import { definePort, type PortContext, type PortDefinition, type PortDriver } from "../driver.js";
import { type ByteSource, openByteSource } from "./byte-source.js";
import { openOutput, peekAtFile, STANDARD_STREAM } from "./files.js";
import { Pcap, Pcapng } from "./format.js";
import { Input } from "./input.js";
import { Output } from "./output.js";
import { isPcap, PcapReader } from "./pcap-reader.js";
import { PcapWriter } from "./pcap-writer.js";
import { isPcapng, PcapngReader } from "./pcapng-reader.js";
import { PcapngWriter } from "./pcapng-writer.js";
import { RangeInput, RangeReader } from "./ranges.js";
import type { CaptureReader } from "./reader.js";

export { checkDistinctFiles, ioError, STANDARD_STREAM } from "./files.js";

const GZIP_MAGIC = 0x1f8b;

/** Whether a capture can be read from any place: it is a regular file, and not compressed. */
function hasRanges(path: string): boolean {
  if (path === STANDARD_STREAM) return false;
  const start = peekAtFile(path, 2);
  return start !== undefined && !(start.length === 2 && start.readUint16BE() === GZIP_MAGIC);
}

export function capturePort(path: string, mode: string): PortDefinition {
  const splits = mode === "receive" && hasRanges(path) ? "any" : undefined;
  return definePort(
    (context) => {
      if (!context.receive) return openWriter(path, context);
      if (context.share && !splits)
        throw new RingwayError(
          "ERR_INVALID_ARGUMENT",
          context.name,
          "only a regular file that is not compressed can be split",
        );
      if (!context.transmit) return readCapture(openByteSource(context.name, path), context);
      throw new RingwayError(
        "ERR_INVALID_ARGUMENT",
        context.name,
        "a capture is opened to receive or to transmit, not both",
      );
    },
    { sharesThread: true, splits },
  );
}

async function openWriter(path: string, context: PortContext): Promise<PortDriver> {
  const { name, pool, signal } = context;
  const target = await openOutput(name, path, signal);
  try {
    const output = new Output(name, pool.arena, target, path !== STANDARD_STREAM);
    return /\.pcapng$/i.test(path) ? new PcapngWriter(output, context) : new PcapWriter(output, context);
  } catch (error) {
    target.close();
    throw error;
  }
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
    const { name, pool, share } = context;
    input = share ? new RangeInput(name, pool.arena, source, range) : new Input(name, pool.arena, source);
    const reader = await recognise(input, context);
    if (!share) return reader;
    return new RangeReader(
      reader,
      input as RangeInput,
      reader instanceof PcapReader ? Pcap.FileHeader : 0,
      share,
    );
  } catch (error) {
    (input ?? source).close();
    throw error;
  }
}

/** Chooses the reader by the content. */
async function recognise(input: Input, { name, pool, signal }: PortContext): Promise<CaptureReader> {
  if ((await input.waitFor(2, signal)) && input.arena.view.getUint16(input.at) === GZIP_MAGIC)
    input.decompress();
  const hasMagic = await input.waitFor(4, signal);
  if (hasMagic && isPcap(input)) {
    if (!(await input.waitFor(Pcap.FileHeader, signal))) throw input.truncated();
    return new PcapReader(input, pool);
  }
  if (hasMagic && isPcapng(input)) {
    if (!(await input.waitFor(Pcapng.SectionSize, signal))) throw input.truncated();
    const reader = new PcapngReader(input, pool);
    reader.readPreamble();
    return reader;
  }
  const reason =
    input.available === 0 ? "is empty, so not a pcap or pcapng capture" : "is not a pcap or pcapng capture";
  throw new RingwayError("ERR_NOT_A_CAPTURE", name, reason);
}

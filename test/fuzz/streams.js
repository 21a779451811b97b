// Runs the readers and writers of captures and pipes on bytes in memory, and checks what they all must do.
import assert from "node:assert/strict";
import { Writable } from "node:stream";
import { Arena, definePort, Packet, PacketPool, Port, RingwayError } from "ringway";
import { noLeftovers } from "../../dist/cli/flows/leftovers.js";
import { flowChunks } from "../../dist/cli/flows/rows.js";
import { SHARE_BYTES } from "../../dist/pktio/index.js";
import { FlowCounter } from "../../dist/cli/flows/table.js";
import { LentBurst } from "../../dist/stage/index.js";
import { EOF } from "../../dist/pktio/capture/byte-source.js";
import { compressionOf } from "../../dist/pktio/capture/compressed/magic.js";
import { readCapture } from "../../dist/pktio/capture/index.js";
import { Input } from "../../dist/pktio/capture/input.js";
import { useJournals } from "../../dist/pktio/capture/journal.js";
import { Output } from "../../dist/pktio/capture/output.js";
import { PcapWriter } from "../../dist/pktio/capture/pcap-writer.js";
import { PcapngWriter } from "../../dist/pktio/capture/pcapng-writer.js";
import { PipeReader, PipeWriter } from "../../dist/pktio/pipe/records.js";
import { randomFrame } from "./frames.js";
import { cutUp, mutate } from "./mutate.js";

const MAX_FRAME = 262144;
/** How far past the bytes that have come a stray read meets the filler. */
const FILLED = 4096;
const REFUSALS = ["ERR_NOT_A_CAPTURE", "ERR_BAD_CAPTURE", "ERR_TRUNCATED", "ERR_PEER_LOST", "ERR_TOO_LARGE"];

const arena = Arena.create({ size: 32 << 20 });
const roomy = PacketPool.create(arena, "roomy", { num: 64, classes: [{ len: MAX_FRAME, num: 2 }] });
/** Runs out within a burst, and chains segments. */
const tight = PacketPool.create(arena, "tight", {
  num: 3,
  len: 64,
  cacheSize: 0,
  classes: [{ len: 256, num: 1024 }],
});
const packet = new Packet(arena);
const { signal } = new AbortController();

export const FORMATS = {
  pcap: { read: readCapture, Writer: PcapWriter },
  pcapng: { read: readCapture, Writer: PcapngWriter },
  pipe: { read: readPipe, Writer: PipeWriter },
};

function readPipe(source, { name, pool }) {
  return new PipeReader(new Input(name, arena, source), pool);
}

/** Gives one piece a read, so an empty piece is a stall. */
function sourceOf(pieces, filler) {
  const left = [...pieces];
  return {
    read(target, offset, length) {
      target.fill(filler, offset, offset + Math.min(length, (left[0]?.length ?? 0) + FILLED));
      if (left.length === 0) return EOF;
      const count = Math.min(length, left[0].length);
      target.set(left[0].subarray(0, count), offset);
      if (count === left[0].length) left.shift();
      else left[0] = left[0].subarray(count);
      return count;
    },
    ready: async () => {},
    close() {},
  };
}

const burstInArena = arena.createBurst(64);
const common = arena.createBurst(SHARE_BYTES / 4);

function recordOf({ wireLength, linkType, hasTimestamp, seconds, nanoseconds }) {
  const data = Buffer.from(packet.toBytes().buffer);
  assert(wireLength >= 0 && data.length <= MAX_FRAME, "a length is impossible");
  assert(
    Number.isSafeInteger(seconds) && nanoseconds < 1e9,
    `${seconds} s ${nanoseconds} ns is no exact time`,
  );
  assert(hasTimestamp || seconds === 0, "a missing timestamp does not read as 0");
  return { data, wireLength, linkType, time: hasTimestamp ? packet.timestamp : undefined };
}

/** The records that a reader gives, and the error that ends them. */
export async function read(format, pieces, { filler = 0, pool = roomy, burst, look } = {}) {
  const records = [];
  // The kernel reads common pcap records into a burst that is in the arena, and JavaScript into any other.
  const handles = burst ? new Int32Array(burst) : burstInArena;
  let port, error;
  try {
    const definition = definePort((context) => format.read(sourceOf(pieces, filler), context));
    port = await Port.open(definition, { pool, mode: "receive", signal });
    for (let count; (count = await port.receiveAsync(handles)) > 0; pool.freeBurst(handles, 0, count)) {
      for (const handle of handles.subarray(0, count)) {
        records.push(recordOf(packet.bind(handle)));
        look?.(packet);
      }
    }
  } catch (thrown) {
    if (!(thrown instanceof RingwayError && REFUSALS.includes(thrown.code))) throw thrown;
    error = { code: thrown.code, message: thrown.message };
  }
  await port?.close();
  assert.equal(pool.stats().inUse, 0, "a packet has leaked");
  return { records, error };
}

/** As `read`, by copies that take short ranges at random moments. Records are put in the order of their ranges. */
async function readInRanges(random, bytes) {
  const range = 1 + random.small(Math.max(300, bytes.length >> 4)) + (bytes.length >> 9);
  const readAt = (target, offset, length, position) =>
    bytes.subarray(position, position + length).copy(target, offset) || -1;
  const copies = [];
  const ranges = [];
  let error;
  const note = (thrown) => {
    if (!(thrown instanceof RingwayError && REFUSALS.includes(thrown.code))) throw thrown;
    error = { code: thrown.code, message: thrown.message };
  };
  common.fill(0);
  for (let index = 0, count = 2 + random.below(2); index < count && !error; index++) {
    const share = { index, count, byFlow: false, common: common.byteOffset };
    const definition = definePort((context) => readCapture({ readAt, close() {} }, context, range));
    await Port.open(definition, { pool: roomy, mode: "receive", share, signal }).then(
      (port) => copies.push({ port }),
      note,
    );
  }
  for (
    let going = [...copies];
    going.length > 0;
    going = going.filter(({ port, hasFailed }) => !port.ended && !hasFailed)
  ) {
    const copy = random.pick(...going);
    const claimed = common[0];
    try {
      const count = copy.port.receive(burstInArena, 0, 1 + random.below(8));
      if (common[0] > claimed) ranges.push((copy.records = []));
      for (const handle of burstInArena.subarray(0, count)) copy.records.push(recordOf(packet.bind(handle)));
      roomy.freeBurst(burstInArena, 0, count);
    } catch (thrown) {
      copy.hasFailed = true;
      note(thrown);
    }
  }
  for (const { port } of copies) await port.close();
  return { records: ranges.flat(), error };
}

/** A pcapng copy of a capture as far as it can be read and written, with its notes, and what is known of each packet. */
async function copyWithNotes(pieces) {
  const chunks = [];
  const stream = new Writable({ write: (chunk, _encoding, done) => (chunks.push(chunk), done()) });
  const definition = definePort((context) => {
    useJournals(context);
    return new PcapngWriter(new Output("copy", arena, { stream, close() {} }, false), context);
  });
  const sink = await Port.open(definition, { pool: roomy, mode: "transmit" });
  const notes = [];
  const look = (each) => {
    const twin = each.staticReference();
    try {
      // Few enough bytes are written that the output is rarely full.
      if (sink.transmit([twin]) === 1)
        return notes.push([each.interfaceName, each.hasTimestamp && each.comments]);
    } catch (error) {
      if (error.code !== "ERR_UNWRITABLE") throw error;
    }
    roomy.free(twin);
  };
  await read(FORMATS.pcapng, pieces, { look });
  await sink.close();
  return { bytes: Buffer.concat(chunks), notes };
}

/** Whatever blocks and options come in, the copy is sound, and its packets have the same notes. */
export async function checkNotes(bytes) {
  const copy = await copyWithNotes([bytes]);
  const notes = [];
  const look = (each) => notes.push([each.interfaceName, each.hasTimestamp && each.comments]);
  assert.equal((await read(FORMATS.pcapng, [copy.bytes], { look })).error, undefined);
  assert.deepEqual(notes, copy.notes);
}

/** The bytes that a writer makes of the records that it accepts, and those records. */
async function write({ Writer }, records) {
  const chunks = [];
  const stream = new Writable({ write: (chunk, _encoding, done) => (chunks.push(chunk), done()) });
  const output = new Output("copy", arena, { stream, close() {} }, false);
  const writer = new Writer(output, { linkType: 1, signal });
  const accepted = [];
  for (const record of records) {
    packet.bind(roomy.alloc(record.data.length)).copyIn(0, record.data);
    Object.assign(packet, { wireLength: record.wireLength, linkType: record.linkType });
    if (record.time === undefined) packet.clearTimestamp();
    else packet.timestamp = record.time;
    try {
      while (writer.transmit([packet.handle], 0, 1) === 0) await writer.ready();
      accepted.push(record);
    } catch (error) {
      if (error.code !== "ERR_UNWRITABLE") throw error;
      packet.free();
    }
  }
  await writer.close();
  return { bytes: Buffer.concat(chunks), accepted };
}

async function checkCopy(format, records) {
  const { bytes, accepted } = await write(format, records);
  const kept = (record) => {
    const { data, time, wireLength } = record;
    if (time !== undefined || format === FORMATS.pipe) return record;
    if (format === FORMATS.pcap) return { ...record, time: 0n };
    // A simple packet block has one length for both.
    return { ...record, wireLength: data.length && Math.max(data.length, wireLength) };
  };
  // A long run of empty packets with no time cannot be told from padding.
  if (format === FORMATS.pcap && accepted.filter(({ data, time }) => data.length === 0 && !time).length > 8)
    return;
  assert.deepEqual(await read(format, [bytes]), { records: accepted.map(kept), error: undefined });
}

/** The link types whose headers are turned round when a file is big-endian. */
const TURNED = [113, 117, 189, 220, 239, 276];

/** `bodiesOf` knows one file with no padding. After any, frames must still come from the input, in order. */
function checkWithin(records, bytes, bodiesOf) {
  const bodies = bodiesOf?.(bytes);
  let from = 0;
  for (const { data, linkType } of records) {
    let body;
    try {
      body = bodies?.next().value;
    } catch (error) {
      if (error.code !== "ERR_OUT_OF_RANGE" && error.code !== "ERR_BUFFER_OUT_OF_BOUNDS") throw error;
    }
    if (body?.subarray(0, data.length).equals(data) || TURNED.includes(linkType)) continue;
    assert(!bodies || hasBreak(bytes), "a frame is not within its record");
    from = bytes.indexOf(data, from);
    assert(from >= 0, "a frame is not in the input");
  }
}

/** Whether padding, or another file's magic number, may lie after the first file's header. */
function hasBreak(bytes) {
  const marks = ["0".repeat(16), "a1b2", "b2a1", "0a0d0d0a"];
  return marks.some((mark) => bytes.includes(Buffer.from(mark, "hex"), 16));
}

/** A frame for a record: mostly a real one, and now and then one that fills the reader's window. */
export function randomData(random) {
  if (random.oneIn(400)) return Buffer.alloc(MAX_FRAME - random.small(MAX_FRAME / 2), random.bytes(251));
  return random.oneIn(2) ? Buffer.concat(randomFrame(random).parts) : random.bytes(random.small(80));
}

/** Lends one packet as a stage's burst. */
function asBurst({ arena, handle }, packetBurst) {
  const list = arena.borrowBurst(1);
  list[0] = handle;
  new LentBurst(arena).lend({ packetBurst }, list.byteOffset >> 2, 1);
  arena.returnBurst(list);
}

/**
 * Reads `parts`, which hold the `expected` records, usually after damaging them. The result may not depend on
 * how the bytes arrive, on what lies behind them or on the pool, and must survive being counted and copied.
 * @param bodiesOf Yields the bytes that each record's frame may take, found without the reader.
 */
export async function fuzzStream(random, format, { parts, expected }, bodiesOf) {
  const isIntact = random.oneIn(8);
  const bytes = isIntact ? Buffer.concat(parts) : mutate(random, parts);
  const counter = new FlowCounter(true);
  const count = (each) => asBurst(each, (burst) => counter.count(burst, noLeftovers()));
  const result = await read(format, [bytes], { look: count });
  if (isIntact && expected) assert.deepEqual(result, { records: expected, error: undefined });
  checkWithin(result.records, bytes, bodiesOf);
  if (format !== FORMATS.pipe) await checkNotes(bytes);
  const otherwise = { filler: 1 + random.below(255), pool: tight, burst: 1 + random.below(8) };
  assert.deepEqual(await read(format, cutUp(random, bytes, 20), otherwise), result);
  if (format !== FORMATS.pipe && bytes.length > 1 && !compressionOf(bytes))
    assert.deepEqual(await readInRanges(random, bytes), result);
  for (const chunk of flowChunks(counter.records(), "jsonl"))
    for (const line of chunk.toString().trimEnd().split("\n")) JSON.parse(line);
  await checkCopy(random.pick(...Object.values(FORMATS)), result.records);
  return result.error?.code ?? "read whole";
}

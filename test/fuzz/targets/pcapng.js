import { randomPcapng } from "../captures.js";
import { FORMATS, fuzzStream } from "../streams.js";

const FRAME_AT = { 2: 28, 3: 12, 6: 28 };

function* bodiesOf(bytes) {
  for (let at = 0, size, order; ; at += size) {
    if (bytes.readUInt32LE(at) === 0x0a0d0d0a) order = bytes[at + 8] === 0x1a ? "BE" : "LE";
    const start = FRAME_AT[bytes[`readUInt32${order}`](at)];
    size = 4 * Math.ceil(bytes[`readUInt32${order}`](at + 4) / 4);
    if (size < 12) return;
    if (start) yield bytes.subarray(at + start, at + size - 4);
  }
}

export default (random) => fuzzStream(random, FORMATS.pcapng, randomPcapng(random), bodiesOf);

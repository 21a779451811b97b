import { randomPcap } from "../captures.js";
import { FORMATS, fuzzStream } from "../streams.js";

function* bodiesOf(bytes) {
  const order = bytes[0] === 0xa1 ? "BE" : "LE";
  const header = bytes[`readUInt32${order}`](0) === 0xa1b2cd34 ? 24 : 16;
  const lengthAt = bytes[`readUInt16${order}`](6) < 3 ? 12 : 8;
  for (let at = 24; ;)
    yield bytes.subarray(at + header, (at += header + bytes[`readUInt32${order}`](at + lengthAt)));
}

export default (random) => fuzzStream(random, FORMATS.pcap, randomPcap(random), bodiesOf);
